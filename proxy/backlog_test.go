package proxy_test

import (
	"bytes"
	"crypto/tls"
	"net"
	"strconv"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/netpolicy"
)

func TestClientThatLeavesItsAnswersUnreadHoldsNoBackendAndGetsNoMore(t *testing.T) {
	f := startTransactions(t, 1)
	other := f.connect(pooled)
	f.query(other, "CREATE SEQUENCE runs")
	deaf := f.hijack(f.connect(pooled))
	_ = deaf.conn.(*tls.Conn).NetConn().(*net.TCPConn).SetReadBuffer(64 << 10)
	// PostgreSQL writes an answer of this size at once, so each ends its transaction in one step.
	fetch := &pgproto3.Query{String: "SELECT nextval('runs'), repeat('x', 7000)"}

	sent := 0
	for ran := 0; ran == sent; ran = must(strconv.Atoi(f.query(other, "SELECT last_value FROM runs"))) {
		if sent++; sent > 5000 {
			t.Fatal("the gateway keeps 35 MB for a client that does not read")
		}
		before := f.gateway.Usage()[0].BytesIn
		deaf.send(fetch)
		f.spin("the gateway to read the request", func() bool { return f.gateway.Usage()[0].BytesIn > before })
	}
	for range sent {
		deaf.expectMessages("RowDescription", "DataRow", "CommandComplete", "ReadyForQuery")
	}
}

func TestRequestsWaitInTheClientsSocketWhileItsBackendDoesNotRead(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		f.query(f.admin, "SELECT pg_advisory_lock(1)")
		client := f.hijack(f.connect(port))
		client.send(&pgproto3.Query{String: "SELECT pg_advisory_xact_lock(1)"})
		f.awaitBackends("wait_event = 'advisory'", 1)

		// A backend ignores these outside COPY. The write can only end when it reads again.
		const size, count = 1 << 20, 64
		flood := bytes.Repeat(must((&pgproto3.CopyData{Data: make([]byte, size)}).Encode(nil)), count)
		written := make(chan error, 1)
		go func() {
			_, err := client.conn.Write(flood)
			written <- err
		}()
		select {
		case err := <-written:
			f.Fatalf("the gateway took %d bytes that its backend did not: %v", f.gateway.Usage()[0].BytesIn, err)
		case <-time.After(time.Second):
		}
		f.query(f.admin, "SELECT pg_advisory_unlock(1)")
		if err := <-written; err != nil {
			f.Fatal(err)
		}
		client.skipTo("ReadyForQuery")
		client.send(&pgproto3.Query{String: "SELECT 1"})
		client.expectMessages("RowDescription", "DataRow", "CommandComplete", "ReadyForQuery")
	})
}
