package events

import (
	"context"
	"crypto/rand"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/catalog"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/pg/wal"
	"axiomdb/internal/secrets"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// fixture is a dedicated server with a branch, its Follower, and a catalog elsewhere.
type fixture struct {
	server   *postmaster.Server
	admin    *cluster.Cluster
	conn     *pgx.Conn
	config   Config
	follower *Follower
	needed   wal.LSN
}

func newFixture(t *testing.T, settings ...postmaster.Option) *fixture {
	dir, err := os.MkdirTemp("", "axiomdb-events-")
	clustertest.Must(t, err)
	t.Cleanup(func() { clustertest.Must(t, os.RemoveAll(dir)) })
	server, err := postmaster.Start(t.Context(), postmaster.Config{
		Name: "the server", Dir: dir, Password: rand.Text(), Disposable: true, Logger: slog.New(slog.DiscardHandler),
		FindTools: func(int) (pgtools.Tools, error) { return pgtest.Tools(), nil },
		InitArgs:  []string{"--wal-segsize=4"},
		Options: append([]postmaster.Option{
			{Name: "shared_buffers", Value: "32MB"}, {Name: "autovacuum", Value: "off"}, {Name: "wal_keep_size", Value: "1GB"},
			{Name: "wal_level", Value: "replica"}, {Name: "synchronous_commit", Value: "on"}, {Name: "max_prepared_transactions", Value: "2"},
			{Name: "allow_in_place_tablespaces", Value: "on"},
		}, settings...),
	})
	clustertest.Must(t, err)
	t.Cleanup(func() { _ = server.Stop(t.Context()) }) // A test may have stopped it.
	f := &fixture{server: server}
	f.admin, err = cluster.OpenDedicated(t.Context(), server.URL("postgres"), server.Tools())
	clustertest.Must(t, err)
	t.Cleanup(f.admin.Close)
	for _, sql := range []string{"CREATE DATABASE shop", "COMMENT ON DATABASE shop IS 'AxiomDB branch br_a'", "CREATE TABLESPACE other LOCATION ''"} {
		clustertest.Must(t, f.admin.Admin("postgres").Exec(t.Context(), sql))
	}
	f.conn = f.connect(t, "shop")
	f.config = Config{
		DB: newCatalog(t), BranchID: "br_a", Tools: server.Tools(), WAL: wal.DirIn(server.DataDir(), 1),
		File: filepath.Join(t.TempDir(), "events.json"), From: f.flushed(t),
	}
	f.restart()
	f.pass(t)
	return f
}

func newCatalog(t *testing.T) catalog.DB {
	key, err := secrets.ParseMasterKey(secrets.GenerateMasterKey())
	clustertest.Must(t, err)
	pool, err := catalog.Open(t.Context(), pgtest.NewDatabase(t), key)
	clustertest.Must(t, err)
	t.Cleanup(pool.Close)
	_, err = pool.Exec(t.Context(), `
		INSERT INTO projects (id, name, app_key, env, cluster_id, default_lifespan, max_branches, network_mode,
		                      storage_quota_gib, tags, pool_mode, pool_size, copy_tables, created_by)
		SELECT 'proj_a', 'Shop', 'shop', 'dev', id, '7d', 10, 'restricted', 1, '{}', 'session', 7, '{}', 'usr_a' FROM clusters;
		INSERT INTO branches (id, project_id, slug, database_name, lifespan, protected, created_by, created_by_ci, server_id)
		SELECT 'br_a', 'proj_a', 'main', 'shop', 'forever', true, 'usr_a', false, id FROM servers`)
	clustertest.Must(t, err)
	return catalog.NewDB(pool)
}

func (f *fixture) connect(t *testing.T, database string) *pgx.Conn {
	conn, err := pgx.Connect(t.Context(), f.server.URL(database))
	clustertest.Must(t, err)
	t.Cleanup(func() { cluster.Disconnect(context.Background(), conn) })
	return conn
}

func (f *fixture) exec(t *testing.T, statements ...string) {
	t.Helper()
	for _, sql := range statements {
		clustertest.Exec(t, f.conn, sql)
	}
}

func (f *fixture) inCatalog(t *testing.T, sql string) {
	t.Helper()
	_, err := f.config.DB.Pool.Exec(t.Context(), sql)
	clustertest.Must(t, err)
}

// flushed includes what an open transaction has done, which a commit in another database writes out.
func (f *fixture) flushed(t *testing.T) wal.LSN {
	if f.conn.PgConn().TxStatus() != 'I' {
		clustertest.Must(t, f.admin.Admin("postgres").Exec(t.Context(), "SELECT pg_logical_emit_message(true, 'flush', '')"))
	}
	return clustertest.Value[wal.LSN](t, f.conn, "SELECT pg_current_wal_flush_lsn()::text")
}

func (f *fixture) restart() { f.follower = New(f.config) }

func (f *fixture) pass(t *testing.T) {
	t.Helper()
	f.passTo(t, f.admin, f.flushed(t))
}

func (f *fixture) passTo(t *testing.T, admin *cluster.Cluster, upTo wal.LSN) {
	t.Helper()
	needed, err := f.follower.Pass(t.Context(), admin, upTo)
	clustertest.Must(t, err)
	if needed < f.needed || needed > upTo {
		t.Fatalf("needs the WAL from %s, which is not between %s and %s", needed, f.needed, upTo)
	}
	f.needed = needed
}

// take removes the events from the catalog, and returns them in order.
func (f *fixture) take(t *testing.T) []string {
	rows, _ := f.config.DB.Pool.Query(t.Context(), `
		WITH taken AS (DELETE FROM history_events RETURNING *)
		SELECT concat_ws(' ', kind, coalesce(table_name, '?'), row_count) FROM taken ORDER BY lsn, kind, table_name`)
	events, err := pgx.CollectRows(rows, pgx.RowTo[string])
	clustertest.Must(t, err)
	return events
}

func (f *fixture) want(t *testing.T, events ...string) {
	t.Helper()
	if got := f.take(t); !slices.Equal(got, events) {
		t.Errorf("got %q, want %q", got, events)
	}
}

// reset begins with nothing but what sql makes.
func (f *fixture) reset(t *testing.T, sql string) {
	t.Helper()
	f.exec(t, "ROLLBACK", "DROP SCHEMA IF EXISTS public, other CASCADE; CREATE SCHEMA public;"+sql)
	f.pass(t)
	f.take(t)
}
