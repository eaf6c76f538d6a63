package proxy_test

import (
	"crypto/tls"
	"net"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/proxy"
)

const insertRow = "INSERT INTO t DEFAULT VALUES RETURNING id"

func TestEachClientKeepsItsBackendWhileThePoolHasRoom(t *testing.T) {
	t.Parallel()
	f := start(t, proxy.Config{IdleBackendTimeout: time.Millisecond})
	f.change(func(p *proxy.Project) { p.TransactionPooling, p.PoolSize = true, 3 })
	f.query(f.connect(direct), "CREATE TABLE t (id serial)")
	const own = "SELECT currval('t_id_seq'), lastval(), pg_backend_pid(), (SELECT count(*) FROM pg_prepared_statements)"
	clients := map[*pgconn.PgConn]string{}
	for range 2 {
		conn := f.connect(pooled)
		id := f.query(conn, insertRow)
		clients[conn] = id + "|" + id + "|" + f.query(conn, backendID) + "|0"
	}
	for range 2 {
		passerBy := f.connect(pooled, "application_name=passing")
		f.prepare(passerBy, "s", insertRow)
		f.expectPrepared(passerBy, "s", "[["+f.query(f.admin, "SELECT max(id) + 1 FROM t")+"]]")
		f.leave(passerBy)
		f.awaitBackends("application_name = 'passing'", 0) // So the pool has been trimmed and reviewed.
		for conn, want := range clients {
			f.expect(conn, own, want)
		}
	}
}

// A busy machine may be slower than the reservation, so some tries may fail. Without the reservation all do.
func TestClientGetsTheIDOfItsInsertInAFullPool(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled), f.connect(pooled)
	f.query(a, "CREATE TABLE t (id serial); "+insertRow+"; SELECT lastval()")
	f.query(b, "SELECT 1")

	kept := 0
	for range 20 {
		f.query(f.admin, "SELECT pg_advisory_lock(1)")
		inserted := f.background(a, "INSERT INTO t SELECT FROM pg_advisory_xact_lock(1)")
		f.awaitBackends("wait_event = 'advisory'", 1)
		other := f.background(b, insertRow)
		f.awaitMetric(1, "pool_waiting_clients")
		f.query(f.admin, "SELECT pg_advisory_unlock(1)")
		if err := <-inserted; err != nil {
			t.Fatal(err)
		}
		f.query(a, "DEALLOCATE ALL") // PHP frees its statement first.
		got, err := f.try(a, "SELECT lastval() = max(id) FROM t")
		if err != nil {
			f.expectError(err, "55000")
		} else if kept++; got != "t" {
			t.Error("it got another id than its own")
		}
		if err := <-other; err != nil {
			t.Fatal(err)
		}
		if kept == 3 {
			break
		}
	}
	if kept < 3 {
		t.Errorf("it got its id %d times in 20", kept)
	}
	_, err := f.try(a, "SELECT lastval()")
	f.expectError(err, "55000")
}

func TestClientThatKeepsInsertingLetsOthersHaveATurn(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled), f.connect(pooled)
	f.query(a, "CREATE TABLE t (id serial); "+insertRow+"; SELECT lastval()")
	served := f.background(b, "SELECT 1")
	f.spin("the other client's turn", func() bool {
		f.query(a, insertRow)
		return len(served) > 0
	})
}

func TestClientThatStopsReadingIsEndedLikeASilentOne(t *testing.T) {
	inEachMode(t, proxy.Config{IdleInTransactionTimeout: time.Second}, func(f *fixture) {
		deaf := f.hijack(f.connect(pooled))
		_ = deaf.conn.(*tls.Conn).NetConn().(*net.TCPConn).SetReadBuffer(64 << 10)
		deaf.send(&pgproto3.Query{String: "SELECT pg_advisory_xact_lock(1), repeat('x', 100000) FROM generate_series(1, 10000)"})
		f.awaitBackends("wait_event = 'ClientWrite'", 1)
		f.expect(f.connect(pooled), "SELECT pg_advisory_xact_lock(1), 'free'", "|free")
		f.awaitMetric(1, "refusals_total", "idle_in_transaction")
	})
}
