package postmaster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/pg/pgtools"
)

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func testConfig(t *testing.T, options ...string) Config {
	t.Helper()
	config := Config{
		Dir:        filepath.Join(t.TempDir(), "postgres"),
		FindTools:  pgtools.ServerIn(os.Getenv("AXIOMDB_PG_BIN")),
		Name:       "the server",
		Password:   "superuser-secret",
		SetUp:      []string{"CREATE DATABASE set_up"},
		Disposable: true,
		Logger:     slog.New(slog.DiscardHandler),
	}
	for _, text := range append([]string{"shared_buffers=16MB"}, options...) {
		option, err := ParseOption(text)
		must(t, err)
		config.Options = append(config.Options, option)
	}
	return config
}

// start returns the cluster and a function that stops it before the test ends.
func start(t *testing.T, config Config) (*Server, func()) {
	t.Helper()
	cluster, err := Start(t.Context(), config)
	must(t, err)
	stop := sync.OnceFunc(func() { must(t, cluster.Stop(context.Background())) })
	t.Cleanup(stop)
	return cluster, stop
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func query(t *testing.T, url, sql string) (string, error) {
	conn, err := pgconn.Connect(t.Context(), url)
	if err != nil {
		return "", err
	}
	defer conn.Close(t.Context())
	results, err := conn.Exec(t.Context(), sql).ReadAll()
	if err != nil || len(results[len(results)-1].Rows) == 0 {
		return "", err
	}
	return string(results[len(results)-1].Rows[0][0]), nil
}

func expect(t *testing.T, cluster *Server, sql, want string) {
	t.Helper()
	if got, err := query(t, cluster.URL("postgres"), sql); err != nil || got != want {
		t.Fatalf("%s gives %q, want %q: %v", sql, got, want, err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(pollInterval) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

func expectRefusal(t *testing.T, config Config, phrases ...string) {
	t.Helper()
	cluster, err := Start(t.Context(), config)
	if err == nil {
		must(t, cluster.Stop(t.Context()))
		t.Fatal("it started")
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("the error lacks %q: %v", phrase, err)
		}
	}
}

func TestNewClusterIsDurableAndPrivate(t *testing.T) {
	t.Parallel()
	config := testConfig(t, `search_path="it's", a\b`, "max_connections=30")
	config.Disposable = false
	cluster, stop := start(t, config)
	for setting, want := range map[string]string{
		"fsync": "on", "data_checksums": "on", "listen_addresses": "", "server_encoding": "UTF8", "TimeZone": "UTC",
		"client_connection_check_interval": "2s", "max_connections": "30", "superuser_reserved_connections": "10",
		"search_path": `"it's", a\b`, "recovery_init_sync_method": recoverySyncMethod,
	} {
		expect(t, cluster, "SHOW "+setting, want)
	}
	if owner := cluster.folder.owner; owner.uid == 0 || !owner.ownsPrivateDir(cluster.socketDir) || !owner.ownsPrivateDir(cluster.folder.join(dataName)) {
		t.Errorf("the socket or the data is not private to an unprivileged user (%d)", owner.uid)
	}

	expect(t, cluster, "ALTER SYSTEM SET fsync = off", "")
	stop()
	postmasters, children, err := cluster.folder.processes()
	if _, statErr := os.Stat(cluster.socketDir); err != nil || len(postmasters)+len(children) > 0 || statErr == nil {
		t.Errorf("left after the stop: processes %v %v (%v), socket folder (%v)", postmasters, children, err, statErr)
	}
	cluster, _ = start(t, config)
	expect(t, cluster, "SHOW fsync", "on")
}

func TestRefusedStartsLeaveTheDataWhole(t *testing.T) {
	t.Parallel()
	config := testConfig(t)
	cluster, stop := start(t, config)
	expect(t, cluster, "CREATE TABLE kept AS SELECT 42", "")
	stop()

	wrong := config
	wrong.Options = []Option{{"shard_buffers", "1GB"}}
	expectRefusal(t, wrong, `unrecognized configuration parameter "shard_buffers"`)
	wrong.Options = []Option{{"work_mem", "lots"}}
	expectRefusal(t, wrong, `invalid value for parameter "work_mem"`)

	versionFile := filepath.Join(config.Dir, dataName, "PG_VERSION")
	must(t, os.WriteFile(versionFile, []byte("14\n"), 0o600))
	expectRefusal(t, config, "made by PostgreSQL 14")
	must(t, os.WriteFile(versionFile, fmt.Appendln(nil, cluster.tools.Major), 0o600))

	cluster, _ = start(t, config)
	expect(t, cluster, "TABLE kept", "42")
}

func TestInterruptedCreationLeavesNoHalfCluster(t *testing.T) {
	t.Parallel()
	config := testConfig(t)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	result := make(chan error, 1)
	go func() {
		_, err := Start(ctx, config)
		result <- err
	}()
	eventually(t, "initdb to begin", func() bool {
		begun, _ := filepath.Glob(filepath.Join(config.Dir, draftPrefix+"*", "PG_VERSION"))
		return len(begun) > 0
	})
	interrupt()
	if err := <-result; !errors.Is(err, context.Canceled) || Exists(config.Dir) {
		t.Fatalf("error %v; a cluster exists: %t", err, Exists(config.Dir))
	}

	killedDraft := filepath.Join(config.Dir, draftPrefix+"killed")
	must(t, os.MkdirAll(filepath.Join(killedDraft, "base"), 0o700))
	cluster, _ := start(t, config)
	expect(t, cluster, "SELECT count(*) FROM pg_database WHERE datname = 'set_up'", "1")
	if _, err := os.Stat(killedDraft); err == nil {
		t.Error("the draft of a killed run is still there")
	}
}
