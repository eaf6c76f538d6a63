package proxy_test

import (
	"net"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"go.uber.org/goleak"

	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

func TestVanishedClientsWorkIsCancelledAndRolledBack(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		f.query(f.connect(direct), "CREATE TABLE t (n int)")
		for _, work := range [][]pgproto3.FrontendMessage{
			{&pgproto3.Query{String: "INSERT INTO t VALUES (1); SELECT pg_sleep(60)"}},
			{&pgproto3.Query{String: "BEGIN; INSERT INTO t VALUES (2)"}},
			// More than the backend's socket takes while the first query runs.
			{&pgproto3.Query{String: "BEGIN; INSERT INTO t VALUES (5); SELECT pg_sleep(60)"}, &pgproto3.Query{String: "COMMIT --" + strings.Repeat("x", 300_000)}},
			append(extended("INSERT INTO t VALUES (3)"), &pgproto3.Flush{}),
			{&pgproto3.Query{String: "COPY t FROM STDIN"}, &pgproto3.CopyData{Data: []byte("4\n")}},
		} {
			const writing = "pid IN (SELECT pid FROM pg_locks WHERE relation = 't'::regclass)"
			client := f.hijack(f.connect(port))
			client.send(work...)
			f.awaitBackends(writing, 1)
			client.vanish()
			f.awaitBackends(writing, 0)
		}
		f.expect(f.connect(port), "SELECT count(*) FROM t", "0")
	})
}

func TestClientsThatLeaveAtOnceHoldNothing(t *testing.T) {
	f := startParallel(t)
	holder := f.connect(pooled)
	f.query(holder, "SELECT 1")
	sleepAndVanish := func() {
		client := f.hijack(f.connect(pooled))
		client.send(&pgproto3.Query{String: "SELECT pg_sleep(60)"})
		client.vanish()
	}
	for range 5 {
		sleepAndVanish()
	}
	f.awaitMetric(1, "open_connections", "pooled")
	f.awaitMetric(0, "pool_waiting_clients")

	f.leave(holder)
	for range 5 {
		sleepAndVanish()
	}
	f.expect(f.connect(pooled), "SELECT 1", "1")
	f.awaitMetric(1, "open_connections", "pooled")
}

func TestRequestSentJustBeforeAGoodbyeRuns(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		client := f.hijack(f.connect(port))
		client.send(&pgproto3.Query{String: "CREATE TABLE t AS SELECT 1"}, &pgproto3.Terminate{})
		client.expectMessages("CommandComplete", "ReadyForQuery", "end")
	})
}

func TestBackendsOwnLastWordsReachTheClient(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		conn := f.connect(port)
		f.query(f.admin, "SELECT pg_terminate_backend("+f.query(conn, "BEGIN;"+backendID)+")")
		f.hijack(conn).expectMessages("57P01", "end")
	})
}

func TestImpossibleLengthEndsOnlyThatSession(t *testing.T) {
	f := startParallel(t)
	client := f.hijack(f.connect(pooled))
	must(client.conn.Write([]byte("Q\x00\x00\x00\x01")))
	client.expectMessages("08P01", "end")
	f.expect(f.connect(pooled), "SELECT 1", "1")
}

func TestEndComesBetweenTwoRowsOfALongResult(t *testing.T) {
	f := startParallel(t)
	client := f.hijack(f.connect(pooled))
	client.send(&pgproto3.Query{String: "SELECT repeat('x', 99991), generate_series(1, 1000000)"})
	client.skipTo("DataRow")
	f.change(func(p *proxy.Project) { p.Policy = nil })
	client.skipTo("28000")
	f.awaitBackends("true", 0)
}

func TestClientThatStopsReadingCanStillBeEnded(t *testing.T) {
	f := startParallel(t)
	client := f.hijack(f.connect(pooled))
	client.send(&pgproto3.Query{String: "SELECT repeat('x', 99991), generate_series(1, 1000000)"})
	f.awaitBackends("wait_event = 'ClientWrite'", 1)
	f.change(func(p *proxy.Project) { p.Policy = nil })
	f.awaitBackends("true", 0)
	f.awaitMetric(0, "open_connections")
}

func TestShutdownLetsTransactionsFinishAndLeavesNoGoroutine(t *testing.T) {
	before := goleak.IgnoreCurrent()
	f := start(t, proxy.Config{})
	idle, busy, stalled := f.connect(direct), f.connect(pooled), f.dial(pooled).startTLS()
	f.query(busy, "BEGIN; CREATE TABLE t (n int)")
	go f.stop()

	f.expectEnd(idle, "57P01", "shutting down")
	stalled.expectMessages("end")
	f.query(busy, "COMMIT")
	f.expectEnd(busy, "57P01", "shutting down")
	f.stop()
	f.expect(f.admin, "SELECT count(*) FROM t", "0")
	goleak.VerifyNone(t, before)
}

func TestShutdownServesAClientThatWasAlreadyAccepted(t *testing.T) {
	f := startParallel(t)
	f.gateway.SetGrace(stalledAfter)
	accepted := f.dial(pooled)
	accepted.send(&pgproto3.GSSEncRequest{})
	accepted.expectByte('N')
	go f.stop()
	f.await("the listener to close", func() bool {
		conn, err := net.Dial("tcp", accepted.conn.RemoteAddr().String())
		return err != nil || conn.Close() != nil
	})

	conn := must(f.connectOver(accepted.conn, pooled))
	f.query(conn, "SELECT 1")
	f.query(conn, "SELECT 2")
	f.leave(conn)
}

func TestShutdownDoesNotWaitForEver(t *testing.T) {
	t.Parallel()
	f := start(t, proxy.Config{DrainTimeout: 50 * time.Millisecond})
	result := f.background(f.connect(pooled), "SELECT pg_sleep(60)")
	f.awaitBackends(sleeping, 1)
	f.stop()
	f.expectError(<-result, "57P01")
}
