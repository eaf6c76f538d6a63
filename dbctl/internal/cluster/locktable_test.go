package cluster_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/embedded"
	"axiomdb/internal/names"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/postmaster"
)

// smallLockTable is a guarded cluster of its own, whose admin is no superuser.
type smallLockTable struct {
	url     string
	cluster *cluster.Cluster
	ended   chan cluster.LockHolder
}

func startSmallLockTable(t *testing.T) *smallLockTable {
	config := embedded.Config{Dir: t.TempDir(), ToolsDir: pgtest.Tools().Dir, Password: rand.Text(), Disposable: true, Logger: slog.New(slog.DiscardHandler)}
	for _, text := range []string{"shared_buffers=16MB", "max_connections=30", "max_locks_per_transaction=32", "max_pred_locks_per_transaction=10", "autovacuum=off"} {
		option, err := postmaster.ParseOption(text)
		ct.Must(t, err)
		config.Options = append(config.Options, option)
	}
	server, err := embedded.Start(t.Context(), config)
	ct.Must(t, err)
	t.Cleanup(func() { ct.Must(t, server.Stop(t.Context())) })
	s := &smallLockTable{url: server.URL("postgres"), ended: make(chan cluster.LockHolder, 100)}
	superuser := s.connect(t, cluster.Role{Name: "postgres", Password: config.Password}, "postgres")
	ct.Exec(t, superuser, "CREATE ROLE admin LOGIN CREATEDB CREATEROLE PASSWORD 'admin'; GRANT CONNECT ON DATABASE postgres TO admin")
	_, address, _ := strings.Cut(s.url, "@")
	s.cluster = ct.Open(t, "postgresql://admin:admin@"+address)

	var guard sync.WaitGroup
	t.Cleanup(guard.Wait)
	guard.Go(func() {
		err := s.cluster.GuardLockTable(t.Context(), func(h cluster.LockHolder) { s.ended <- h })
		if t.Context().Err() == nil {
			t.Errorf("the guard gave up: %v", err)
		}
	})
	ct.Await(t, superuser, "SELECT count(*) = 1 FROM pg_stat_activity WHERE state = 'idle in transaction' AND query LIKE '%SIReadLock%' AND backend_xmin IS NULL")
	return s
}

func (s *smallLockTable) connect(t *testing.T, role cluster.Role, database string) *pgx.Conn {
	t.Helper()
	config, err := pgx.ParseConfig(s.url)
	ct.Must(t, err)
	config.User, config.Password, config.Database = role.Name, role.Password, database
	conn, err := pgx.ConnectConfig(t.Context(), config)
	ct.Must(t, err)
	t.Cleanup(func() { cluster.Disconnect(t.Context(), conn) })
	return conn
}

// newProject returns a way to log in as the owner of a project that the guard has never seen.
func (s *smallLockTable) newProject(t *testing.T, tables int) (connect func() *pgx.Conn) {
	key := "app_" + strings.ToLower(rand.Text()[:10])
	role := func(suffix string) cluster.Role { return cluster.Role{Name: key + suffix, Password: key} }
	p := cluster.Project{ID: names.ProjectID.New(), Owner: role("_owner"), ReadWrite: role("_rw"), ReadOnly: role("_ro")}
	ct.Must(t, s.cluster.CreateRoles(t.Context(), p))
	ct.Must(t, s.cluster.CreateEmptyDatabase(t.Context(), p, cluster.Database{BranchID: names.BranchID.New(), Name: key}))
	connect = func() *pgx.Conn { return s.connect(t, p.Owner, key) }
	ct.Exec(t, connect(), fmt.Sprintf(`DO $$ BEGIN FOR n IN 1..%d LOOP EXECUTE format('CREATE TABLE t%%s ()', n); COMMIT; END LOOP; END $$`, tables))
	return connect
}

// wantEnded waits for the guard to end exactly these sessions.
func (s *smallLockTable) wantEnded(t *testing.T, conns ...*pgx.Conn) {
	t.Helper()
	wanted := map[int32]bool{}
	for _, conn := range conns {
		wanted[int32(conn.PgConn().PID())] = true
	}
	for len(wanted) > 0 {
		select {
		case h := <-s.ended:
			if !wanted[h.PID] {
				t.Fatalf("an innocent session was ended: %+v", h)
			}
			delete(wanted, h.PID)
		case <-time.After(time.Minute):
			t.Fatalf("not ended: %v", wanted)
		}
	}
	for _, conn := range conns {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		_, _ = conn.Exec(ctx, "ROLLBACK; SELECT pg_sleep(50)") // The signal may still be on its way.
		if cancel(); !conn.IsClosed() {
			t.Error("a session that was reported as ended goes on")
		}
	}
}

// forEach runs a statement for n from 1 to count, and keeps its locks when the table is full.
func forEach(count int, statement string) string {
	return fmt.Sprintf(`DO $$ BEGIN FOR n IN 1..%d LOOP
		BEGIN EXECUTE format('%s', n); EXCEPTION WHEN out_of_memory THEN EXIT; END; END LOOP; END $$`, count, statement)
}

func TestOnlyTheSessionsThatFillTheLockTableAreEnded(t *testing.T) {
	t.Parallel()
	const advisoryHoard = "SELECT count(pg_advisory_lock(n)) FROM generate_series(1, 1000000) n"
	s := startSmallLockTable(t)
	// A hoarder's statement may fail, or be ended while it runs.
	hoard := func(conn *pgx.Conn, sql string) { _, _ = conn.Exec(t.Context(), sql) }
	large := s.newProject(t, 2500)

	for _, c := range []struct{ name, innocent, hoarder string }{
		{"advisory locks beside a dump", "BEGIN;" + forEach(2000, "LOCK t%s IN ACCESS SHARE MODE"), advisoryHoard},
		{"advisory locks beside a migration", "BEGIN;" + forEach(2000, "LOCK t%s"), advisoryHoard},
		{"created tables beside advisory locks", forEach(1800, "SELECT pg_advisory_lock(7, %s)"), "BEGIN;" + forEach(100000, "CREATE TABLE n%s ()")},
		{"a loop that takes each lock that comes free", "SELECT",
			"DO $$ DECLARE n int = 0; BEGIN LOOP BEGIN LOOP n = n + 1; PERFORM pg_advisory_lock(n); END LOOP; EXCEPTION WHEN out_of_memory THEN END; END LOOP; END $$"},
	} {
		t.Log(c.name)
		innocent, hoarder := large(), s.newProject(t, 0)()
		ct.Exec(t, innocent, c.innocent)
		hoard(hoarder, "SET statement_timeout = '1min'; SET client_min_messages = error")
		hoard(hoarder, c.hoarder)
		s.wantEnded(t, hoarder)
		ct.Exec(t, innocent, "ROLLBACK; SELECT pg_advisory_unlock_all()")
	}

	t.Log("tables that are only read")
	innocent, reader := large(), large()
	ct.Exec(t, innocent, "BEGIN;"+forEach(2000, "LOCK t%s IN ACCESS SHARE MODE"))
	hoard(reader, "BEGIN;"+forEach(2500, "SELECT FROM t%s"))
	s.wantEnded(t, reader)
	ct.Exec(t, innocent, "ROLLBACK")

	t.Log("predicate locks of one transaction, and those that an open one keeps")
	greedy, old := large(), large()
	hoard(greedy, "BEGIN ISOLATION LEVEL SERIALIZABLE;"+forEach(2500, "SELECT FROM t%s"))
	s.wantEnded(t, greedy)
	ct.Exec(t, old, "BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT FROM t1")
	for n := range 320 {
		ct.Exec(t, innocent, fmt.Sprintf("BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT FROM t%d; COMMIT", n+2))
	}
	s.wantEnded(t, old)
	ct.Exec(t, innocent, "SELECT")
}
