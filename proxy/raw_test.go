package proxy_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/netpolicy"
)

// rawClient sends what drivers will not.
type rawClient struct {
	*fixture
	conn net.Conn
	*pgproto3.Frontend
}

func (f *fixture) over(conn net.Conn) *rawClient {
	f.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(stalledAfter))
	return &rawClient{fixture: f, conn: conn, Frontend: pgproto3.NewFrontend(conn, conn)}
}

func (f *fixture) dial(port netpolicy.Port) *rawClient {
	return f.over(must(net.Dial("tcp", fmt.Sprint("127.0.0.1:", f.ports[port]))))
}

func (f *fixture) hijack(conn *pgconn.PgConn) *rawClient {
	f.Helper()
	// After a slow write pgconn has a reader of its own, which would take our first answer.
	if err := conn.SyncConn(f.ctx()); err != nil {
		f.Fatal(err)
	}
	return f.over(must(conn.Hijack()).Conn)
}

func (c *rawClient) send(messages ...pgproto3.FrontendMessage) {
	c.Helper()
	for _, message := range messages {
		c.Send(message)
	}
	if err := c.Flush(); err != nil {
		c.Fatal(err)
	}
}

func (c *rawClient) expectByte(want byte) {
	c.Helper()
	got := make([]byte, 1)
	if _, err := io.ReadFull(c.conn, got); err != nil || got[0] != want {
		c.Fatalf("got %q, %v; want %q", got, err, want)
	}
}

func (c *rawClient) handshake(protocols ...string) *rawClient {
	return c.over(tls.Client(c.conn, &tls.Config{InsecureSkipVerify: true, NextProtos: protocols}))
}

func (c *rawClient) startTLS() *rawClient {
	c.Helper()
	c.send(&pgproto3.SSLRequest{})
	c.expectByte('S')
	return c.handshake()
}

func (c *rawClient) startup(version uint32) *pgproto3.StartupMessage {
	return &pgproto3.StartupMessage{ProtocolVersion: version, Parameters: map[string]string{"user": c.role, "database": c.database}}
}

// next names the next message by its type, an error by its SQLSTATE, and a closed connection "end".
func (c *rawClient) next() string {
	c.Helper()
	message, err := c.Receive()
	if netErr, ok := err.(net.Error); ok && netErr.Timeout() { //nolint:errorlint // Receive does not wrap it.
		c.Fatal("the gateway went silent")
	}
	if err != nil {
		return "end"
	}
	if failure, ok := message.(*pgproto3.ErrorResponse); ok {
		return failure.Code
	}
	return strings.TrimPrefix(fmt.Sprintf("%T", message), "*pgproto3.")
}

func (c *rawClient) expectMessages(want ...string) {
	c.Helper()
	for i := range want {
		if got := c.next(); got != want[i] {
			c.Fatalf("message %d of %v is %s", i, want, got)
		}
	}
}

func (c *rawClient) skipTo(want string) {
	c.Helper()
	for got := c.next(); got != want; got = c.next() {
		if got == "end" {
			c.Fatalf("the connection ended before %s", want)
		}
	}
}

// discard reads an answer of over this many bytes without keeping it.
func (c *rawClient) discard(size int) {
	c.Helper()
	const ready = "Z\x00\x00\x00\x05I"
	must(io.CopyN(io.Discard, c.conn, int64(size)))
	for tail, next := "", make([]byte, 256); !strings.HasSuffix(tail, ready); {
		tail += string(next[:must(c.conn.Read(next))])
	}
}

// vanish closes the socket with no goodbye, as a killed process does.
func (c *rawClient) vanish() { _ = c.conn.(*tls.Conn).NetConn().Close() }

func extended(sql string) []pgproto3.FrontendMessage {
	return []pgproto3.FrontendMessage{&pgproto3.Parse{Query: sql}, &pgproto3.Bind{}, &pgproto3.Execute{}}
}
