package proxy_test

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

func TestCancelsNeverReachTheBackendsNextClient(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled), f.connect(pooled)
	f.query(a, "SET work_mem = '5MB'") // Each handover then has work of the gateway's for a cancel to hit.
	var done atomic.Bool
	var bystander sync.WaitGroup
	bystander.Go(func() {
		for !done.Load() {
			if _, err := f.try(b, "SELECT pg_sleep(0.001)"); err != nil {
				t.Error(err)
				return
			}
		}
	})
	for i := range 100 {
		result := f.background(a, "SELECT pg_sleep(0.002)")
		time.Sleep(time.Duration(i%10) * 500 * time.Microsecond) // Spreads the cancels over the query's life.
		f.dial(pooled).cancel(keyOf(a))
		if err := <-result; err != nil {
			f.expectError(err, "57014")
		}
	}
	done.Store(true)
	bystander.Wait()
	f.expect(a, "SHOW work_mem", "5MB")
}

func TestDepartedSleepersNeverOverfillThePool(t *testing.T) {
	inEachMode(t, proxy.Config{}, func(f *fixture) {
		f.change(func(p *proxy.Project) { p.PoolSize = 2 })
		var sleepers []*rawClient
		for range 20 {
			sleepers = append(sleepers, f.hijack(f.connect(pooled)))
		}
		for _, client := range sleepers {
			client.send(&pgproto3.Query{String: "SELECT pg_sleep(60)"})
		}
		f.awaitMetric(18, "pool_waiting_clients")
		for _, client := range sleepers {
			client.vanish()
		}
		f.await("the pool to be free", func() bool {
			if count := f.countBackends("true"); count > "2" || len(count) > 1 {
				f.Fatalf("%s backends", count)
			}
			// A pool that is left with nothing goes away, and its series with it.
			return f.metric("pool_backends", "active") <= 0 && f.metric("open_connections") == 0
		})
		f.awaitBackends(sleeping, 0)
	})
}

func TestOnlySilenceInATransactionTimesOut(t *testing.T) {
	inEachMode(t, proxy.Config{IdleInTransactionTimeout: time.Second}, func(f *fixture) {
		onDirect, conn := f.connect(direct), f.connect(pooled)
		f.query(onDirect, "BEGIN")
		f.query(conn, "BEGIN; SELECT pg_sleep(2); COMMIT")
		f.query(conn, "BEGIN")
		f.expectEnd(conn, "25P03")
		f.query(onDirect, "COMMIT")

		for _, unsynced := range [][]message{extended("SELECT 1"), append(extended("SELECT 1"), &pgproto3.Flush{})} {
			client := f.hijack(f.connect(pooled))
			client.send(unsynced...)
			client.skipTo("25P03")
		}
	})
}

func TestClientThatNeverStopsPipeliningLetsOthersHaveATurn(t *testing.T) {
	f := startTransactions(t, 1)
	other, client := f.connect(pooled), f.hijack(f.connect(pooled))
	request := append(extended("SELECT pg_sleep(0.05)"), &pgproto3.Sync{})
	client.send(slices.Concat(request, request)...)
	client.skipTo("ReadyForQuery")
	served := f.background(other, "SELECT 1")
	for transactions := 0; len(served) == 0; transactions++ {
		if transactions == 200 {
			t.Fatal("one client's transactions keep going ahead of a waiting one")
		}
		client.send(request...)
		client.expectMessages("ParseComplete", "BindComplete", "DataRow", "CommandComplete", "ReadyForQuery")
	}
}

func TestChangingModeOrSizeDropsNoClient(t *testing.T) {
	f := startParallel(t)
	var conns []*pgconn.PgConn
	for i, transactions := range []bool{false, true, true, false, true} {
		f.change(func(p *proxy.Project) { p.TransactionPooling, p.PoolSize = transactions, 7-i })
		conns = append(conns, f.connect(pooled))
		f.expect(conns[i], "SELECT coalesce(current_setting('app.n', true), '')", "")
		if !transactions {
			f.expect(conns[i], "SELECT count(*) FROM pg_prepared_statements", "0")
		}
		f.query(conns[i], fmt.Sprint("SET app.n = ", i))
		f.prepare(conns[i], "s", "SHOW app.n")
		for n, conn := range conns {
			f.expectPrepared(conn, "s", fmt.Sprintf("[[%d]]", n))
		}
	}
}

func TestReadOnlyStartsWithTheNextTransactionAndLiftsAgain(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		f.change(func(p *proxy.Project) { p.PoolSize = 3 })
		setStatus := func(status string) {
			f.change(func(p *proxy.Project) {
				branch := *p.Branches[0]
				branch.Status = status
				p.Branches = []*proxy.Branch{&branch}
			})
		}
		const insert, readOnly = "INSERT INTO t VALUES (1)", "SHOW transaction_read_only"
		conn, inTransaction, careful := f.connect(port), f.connect(port), f.connect(port)
		f.query(conn, "CREATE TABLE t (n int)")
		f.query(inTransaction, "BEGIN")
		f.query(careful, "SET default_transaction_read_only = on")

		setStatus("expired")
		f.await("read-only", func() bool { return f.query(conn, readOnly) == "on" })
		f.query(inTransaction, insert+"; COMMIT")
		f.prepare(inTransaction, "", insert)
		_, err := f.tryPrepared(inTransaction, "")
		f.expectError(err, "25006")
		f.query(conn, "DISCARD ALL")
		f.expect(conn, readOnly, "on")
		f.expect(careful, readOnly, "on")

		setStatus("active")
		f.await("writes", func() bool { return f.query(conn, readOnly) == "off" })
		f.expectPrepared(inTransaction, "", "[]")
		f.expect(careful, readOnly, "on")
	})
}

func TestClientsDefaultsCannotHoldUpTheGatewaysQueries(t *testing.T) {
	inEachMode(t, proxy.Config{}, func(f *fixture) {
		writer := f.connect(direct)
		f.query(writer, "BEGIN ISOLATION LEVEL SERIALIZABLE; CREATE TABLE t AS SELECT 1")
		const reporting = "default_transaction_isolation=serializable default_transaction_read_only=on default_transaction_deferrable=on"
		for range 2 {
			conn := f.connect(pooled, reporting)
			f.query(conn, "SET work_mem = '5MB'")
			f.expect(conn, "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT 'mine'", "mine")
			f.leave(conn)
		}
	})
}

func TestLargeValuesStreamAndLeaveNoMemoryBehind(t *testing.T) {
	f := start(t, proxy.Config{})
	f.change(func(p *proxy.Project) { p.TransactionPooling, p.PoolSize = true, 3 })
	const clients, size = 200, 5 << 20
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // The second one empties sync.Pool.
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	fetch := &pgproto3.Query{String: fmt.Sprintf("SELECT repeat(repeat('x', 1024), %d)", size>>10)}
	stalled := f.hijack(f.connect(pooled))
	stalled.send(fetch, fetch, fetch, fetch, fetch, fetch)
	f.awaitBackends("wait_event = 'ClientWrite'", 1)

	before := heap()
	for range clients {
		client := f.hijack(f.connect(pooled))
		client.send(fetch)
		client.discard(size)
	}
	// Both ends of each connection are in this process.
	if perClient := (heap() - before) / clients; perClient > 128<<10 {
		t.Errorf("%d bytes stay for each idle client", perClient)
	}
	stalled.skipTo("ReadyForQuery")
}
