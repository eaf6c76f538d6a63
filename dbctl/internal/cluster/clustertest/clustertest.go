// Package clustertest gives a test a project of its own in pgtest's cluster.
package clustertest

import (
	"context"
	"crypto/rand"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/names"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pulse"
)

const (
	waitTimeout = time.Minute
	waitPoll    = 10 * time.Millisecond
)

// Fixture is a project with its roles and its main branch, dropped when the test ends.
type Fixture struct {
	Cluster *cluster.Cluster
	Project cluster.Project
	Main    cluster.Database

	t     *testing.T
	names names.Project
}

// EachAdmin runs test in parallel under a superuser and under a limited admin.
func EachAdmin(t *testing.T, test func(*testing.T, *Fixture)) {
	t.Parallel()
	t.Run("superuser", func(t *testing.T) {
		t.Parallel()
		test(t, New(t, Open(t, pgtest.URL("postgres"))))
	})
	t.Run("limited admin", func(t *testing.T) {
		t.Parallel()
		test(t, New(t, Open(t, AdminURL(t, "CREATEDB CREATEROLE"))))
	})
}

// Parallel marks the test as parallel and gives it a project under a superuser.
func Parallel(t *testing.T) *Fixture {
	t.Parallel()
	return New(t, Open(t, pgtest.URL("postgres")))
}

// AdminURL creates a role with these attributes and returns its URL.
func AdminURL(t *testing.T, attributes string) string {
	t.Helper()
	name, password := "admin_"+unique(), rand.Text()
	conn := Superuser(t, "postgres")
	// Membership gives the right to connect without a change to the database's row, which tests would race for.
	Exec(t, conn, `SELECT pg_advisory_xact_lock(1); DO $$ BEGIN
		IF to_regrole('admins') IS NULL THEN CREATE ROLE admins; GRANT CONNECT ON DATABASE postgres TO admins; END IF; END $$;
		CREATE ROLE `+name+` LOGIN IN ROLE admins `+attributes+` PASSWORD '`+password+`'`)
	_, server, _ := strings.Cut(pgtest.URL("postgres"), "@")
	return "postgresql://" + name + ":" + password + "@" + server
}

// Open opens the cluster until the test ends.
func Open(t *testing.T, adminURL string) *cluster.Cluster {
	t.Helper()
	c, err := OpenWith(t.Context(), adminURL, pgtest.Tools())
	Must(t, err)
	t.Cleanup(c.Close)
	return c
}

// OpenWith offers the cluster these tools, whatever its version.
func OpenWith(ctx context.Context, adminURL string, tools pgtools.Tools) (*cluster.Cluster, error) {
	opener := cluster.Opener{FindTools: func(int) (pgtools.Tools, error) { return tools, nil }}
	return opener.Open(ctx, adminURL)
}

// Planned names a project but creates nothing.
func Planned(t *testing.T, c *cluster.Cluster) *Fixture { return Named(t, c, "app_"+unique()) }

// Named is Planned with a key that no other test uses.
func Named(t *testing.T, c *cluster.Cluster, appKey string) *Fixture {
	f := &Fixture{Cluster: c, t: t, names: names.Project{AppKey: appKey, Env: "dev"}}
	role := func(r names.Role) cluster.Role { return cluster.Role{Name: f.names.Role(r), Password: rand.Text()} }
	f.Project = cluster.Project{ID: names.ProjectID.New(), Owner: role(names.Owner), ReadWrite: role(names.ReadWrite), ReadOnly: role(names.ReadOnly)}
	t.Cleanup(func() { Must(t, c.DropRoles(context.Background(), f.Project)) })
	f.Main = f.Branch(names.MainSlug)
	return f
}

// New creates a project.
func New(t *testing.T, c *cluster.Cluster) *Fixture {
	t.Helper()
	f := Planned(t, c)
	Must(t, c.CreateRoles(t.Context(), f.Project))
	Must(t, c.CreateEmptyDatabase(t.Context(), f.Project, f.Main))
	return f
}

// Branch names a branch, whose database is dropped when the test ends.
func (f *Fixture) Branch(slug string) cluster.Database {
	d := cluster.Database{BranchID: names.BranchID.New(), Name: f.names.Database(slug)}
	f.t.Cleanup(func() { Must(f.t, f.Cluster.DropDatabase(context.Background(), d)) })
	return d
}

// Owner connects as the project's owner role.
func (f *Fixture) Owner(d cluster.Database) *pgx.Conn { return Connect(f.t, f.Project.Owner, d.Name) }

// ReadWrite connects as the project's rw role.
func (f *Fixture) ReadWrite(d cluster.Database) *pgx.Conn {
	return Connect(f.t, f.Project.ReadWrite, d.Name)
}

// ReadOnly connects as the project's ro role.
func (f *Fixture) ReadOnly(d cluster.Database) *pgx.Conn {
	return Connect(f.t, f.Project.ReadOnly, d.Name)
}

// Dial connects as a tenant does, with none of the platform's settings.
func Dial(ctx context.Context, role cluster.Role, database string) (*pgx.Conn, error) {
	return dial(ctx, pgtest.URL("postgres"), role, database)
}

func dial(ctx context.Context, superuserURL string, role cluster.Role, database string) (*pgx.Conn, error) {
	config, err := pgx.ParseConfig(superuserURL)
	if err != nil {
		return nil, err
	}
	if role.Name != "" {
		config.User, config.Password = role.Name, role.Password
	}
	config.Database, config.RuntimeParams["client_encoding"] = database, "UTF8"
	return pgx.ConnectConfig(ctx, config)
}

// Server is a further server, of the default version, which lasts until the test ends.
type Server struct {
	Cluster *cluster.Cluster
	url     string
}

// AnotherServer starts a Server.
func AnotherServer(t *testing.T) Server {
	t.Helper()
	started := pgtest.StartAnother(t)
	c, err := OpenWith(t.Context(), started.URL("postgres"), started.Tools())
	Must(t, err)
	t.Cleanup(c.Close)
	return Server{c, started.URL("postgres")}
}

// Connect opens a connection as a role, or as a superuser if it has no name, until the test ends.
func (s Server) Connect(t *testing.T, role cluster.Role, database string) *pgx.Conn {
	t.Helper()
	conn, err := dial(t.Context(), s.url, role, database)
	Must(t, err)
	t.Cleanup(func() { cluster.Disconnect(t.Context(), conn) })
	return conn
}

// Connect opens a connection until the test ends.
func Connect(t *testing.T, role cluster.Role, database string) *pgx.Conn {
	t.Helper()
	conn, err := Dial(t.Context(), role, database)
	Must(t, err)
	t.Cleanup(func() { cluster.Disconnect(t.Context(), conn) })
	return conn
}

// Superuser opens a superuser's connection until the test ends.
func Superuser(t *testing.T, database string) *pgx.Conn {
	t.Helper()
	return Connect(t, cluster.Role{}, database)
}

// Must ends the test on an error.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Exec runs statements that must succeed.
func Exec(t *testing.T, conn *pgx.Conn, sql string) {
	t.Helper()
	if _, err := conn.Exec(t.Context(), sql); err != nil {
		t.Fatalf("%.200s: %v", sql, err)
	}
}

// Once runs statements as a role, or as a superuser if it has no name, and leaves no session behind.
func Once(t *testing.T, role cluster.Role, d cluster.Database, sql string) {
	t.Helper()
	conn := Connect(t, role, d.Name)
	Exec(t, conn, sql)
	Leave(t, conn)
}

// Leave closes a connection, and waits until its backend has gone.
func Leave(t *testing.T, conn *pgx.Conn) {
	t.Helper()
	pid := conn.PgConn().PID()
	cluster.Disconnect(t.Context(), conn)
	watcher := Superuser(t, "postgres")
	defer cluster.Disconnect(t.Context(), watcher)
	Await(t, watcher, `SELECT count(*) = 0 FROM pg_stat_activity WHERE pid = $1`, pid)
}

// Refused runs statements that must fail for lack of a privilege.
func Refused(t *testing.T, conn *pgx.Conn, sql string) {
	t.Helper()
	if _, err := conn.Exec(t.Context(), sql); !cluster.HasCode(err, "42501") {
		t.Errorf("%s: got %v, want permission denied", sql, err)
	}
}

// Value returns the one value that a query gives.
func Value[T any](t *testing.T, conn *pgx.Conn, sql string, args ...any) T {
	t.Helper()
	var value T
	if err := conn.QueryRow(t.Context(), sql, args...).Scan(&value); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return value
}

// Want checks the one value that a query gives.
func Want[T comparable](t *testing.T, conn *pgx.Conn, want T, sql string, args ...any) {
	t.Helper()
	if got := Value[T](t, conn, sql, args...); got != want {
		t.Errorf("%s: got %v, want %v", sql, got, want)
	}
}

// Await waits until a query gives true.
func Await(t *testing.T, conn *pgx.Conn, sql string, args ...any) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), waitTimeout)
	defer cancel()
	for !Value[bool](t, conn, sql, args...) {
		if pulse.Sleep(ctx, waitPoll) != nil {
			t.Fatalf("%s: never became true", sql)
		}
	}
}

// WantNoTrace checks that the branch has no database, finished or not.
func WantNoTrace(t *testing.T, d cluster.Database) {
	t.Helper()
	Want(t, Superuser(t, "postgres"), 0, `SELECT count(*) FROM pg_database WHERE datname = $1 OR strpos(datname, $2) > 0`, d.Name, d.BranchID)
}

func unique() string { return strings.ToLower(rand.Text()[:10]) }
