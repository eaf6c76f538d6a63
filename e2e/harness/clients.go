package harness

import (
	"context"
	"errors"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/pg/pgtools"
)

// Connect logs in with pgx. The connection is closed when the test ends.
func Connect(t testing.TB, url string) *pgx.Conn {
	t.Helper()
	conn, err := TryConnect(t, url)
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

// TryConnect is Connect for a login that may be refused.
func TryConnect(t testing.TB, url string) (*pgx.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	conn, err := pgx.Connect(ctx, url)
	if err == nil {
		t.Cleanup(func() { _ = conn.Close(context.Background()) })
	}
	return conn, err
}

// Exec runs statements that must succeed.
func Exec(t testing.TB, conn *pgx.Conn, sql string, args ...any) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	if _, err := conn.Exec(ctx, sql, args...); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
}

// Value returns the one value that a query selects.
func Value[T any](t testing.TB, conn *pgx.Conn, sql string, args ...any) T {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	var value T
	if err := conn.QueryRow(ctx, sql, args...).Scan(&value); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return value
}

// SQLState returns the code of the server's error in err, or "".
func SQLState(err error) string {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return refusal.Code
	}
	return ""
}

// WithParams returns a URL with query parameters set, each given as "name=value".
func WithParams(t testing.TB, rawURL string, params ...string) string {
	t.Helper()
	u := ParseURL(t, rawURL)
	query := u.Query()
	for _, param := range params {
		name, value, _ := strings.Cut(param, "=")
		query.Set(name, value)
	}
	u.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20") // libpq reads + as itself.
	return u.String()
}

// ParseURL parses a URL, or fails the test.
func ParseURL(t testing.TB, rawURL string) *url.URL {
	t.Helper()
	u, err := url.Parse(rawURL)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

// Tools returns the programs of the PostgreSQL that the servers run.
func Tools(t testing.TB) pgtools.Tools {
	t.Helper()
	tools, err := pgtools.FindServer(os.Getenv("AXIOMDB_PG_BIN"), 0)
	if err != nil {
		t.Fatal(err)
	}
	return tools
}

// Psql runs SQL that must succeed, and returns the rows unaligned and without headers.
func Psql(t testing.TB, url, sql string) string {
	t.Helper()
	output, err := TryPsql(Tools(t), url, sql)
	if err != nil {
		t.Fatalf("psql: %v\n%s", err, output)
	}
	return output
}

// TryPsql is Psql of a chosen version, for a call that may fail.
func TryPsql(tools pgtools.Tools, url, sql string) (string, error) {
	return Run(tools.Path("psql"), "--no-psqlrc", "--no-password", "-qAt", "-v", "ON_ERROR_STOP=1", "-c", sql, url)
}

// Pgbench runs pgbench, which must succeed, and returns its report.
func Pgbench(t testing.TB, url string, args ...string) string {
	t.Helper()
	output, err := Run(Tools(t).Path("pgbench"), append(args, url)...)
	if err != nil {
		t.Fatalf("pgbench: %v\n%s", err, output)
	}
	return output
}

// Run runs a program for at most Timeout, and returns its stdout and stderr together, trimmed.
func Run(program string, args ...string) (string, error) {
	return RunIn("", nil, program, args...)
}

// RunIn is Run in a working directory, with more environment variables, each given as "NAME=value".
func RunIn(dir string, env []string, program string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	output, err := Command(ctx, dir, env, program, args...).CombinedOutput()
	return strings.TrimSpace(string(output)), err
}

// Command prepares what RunIn runs, for a test that starts and ends the program itself.
func Command(ctx context.Context, dir string, env []string, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	// Another home keeps the developer's ~/.postgresql/root.crt and ~/.psqlrc out.
	cmd.Env = append(append(cleanEnv(), "HOME="+suite.dir, "LC_ALL=C"), env...)
	cmd.Dir, cmd.WaitDelay = dir, time.Second
	return cmd
}
