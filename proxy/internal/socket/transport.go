// Package socket moves bytes for the relay. A few event loops serve all connections:
// for each event one read and one write, neither of which waits. An idle connection
// has no goroutine, and no buffer but that of crypto/tls.
//
// The loops use epoll directly. With Go's own poller, each event also woke a second thread. Other systems
// use poll, whose cost grows with the number of connections.
//
// Nothing on a loop waits. What a peer has no room for becomes its backlog, and the
// connection that the bytes came from is not read until that has gone.
//
// A connection starts as a Transport, an ordinary blocking net.Conn on which
// logins and TLS handshakes run. Loops.Adopt then turns it into a Conn.
package socket

import (
	"net"
	"slices"
)

// MaxRecord is the most plaintext in one TLS record. libpq's asynchronous
// clients hang for good on larger ones, which PostgreSQL never sends.
const MaxRecord = 8 << 10

// Transport is the net.Conn underneath crypto/tls.
type Transport struct {
	net.Conn
	inbound []byte // taken from the socket and not yet read
	adopted *Conn  // once set, it has the socket, and its mu is held in Read and Write
}

// NewTransport wraps a TCP or Unix connection.
func NewTransport(conn net.Conn) *Transport { return &Transport{Conn: conn} }

// Peek waits for the peer's next bytes and returns the first without taking it.
func (t *Transport) Peek() (byte, error) {
	if len(t.inbound) == 0 {
		ahead := make([]byte, 64)
		n, err := t.Conn.Read(ahead)
		if err != nil {
			return 0, err
		}
		t.inbound = ahead[:n]
	}
	return t.inbound[0], nil
}

// Buffered returns how many bytes Peek took from the socket that are still unread.
func (t *Transport) Buffered() int { return len(t.inbound) }

func (t *Transport) Read(p []byte) (int, error) {
	switch {
	case len(t.inbound) > 0:
		n := copy(p, t.inbound)
		t.inbound = t.inbound[n:]
		return n, nil
	case t.adopted != nil:
		return 0, wouldBlockError{}
	default:
		return t.Conn.Read(p)
	}
}

// wouldBlockError is a temporary net.Error, the only kind after which crypto/tls reads again.
type wouldBlockError struct{}

func (wouldBlockError) Error() string   { return "no bytes have arrived" }
func (wouldBlockError) Timeout() bool   { return false }
func (wouldBlockError) Temporary() bool { return true }

// Write takes all of p or fails for good, as crypto/tls requires.
func (t *Transport) Write(p []byte) (int, error) {
	if t.adopted == nil {
		return t.Conn.Write(p)
	}
	if t.adopted.write(p); t.adopted.sendErr != nil {
		return 0, t.adopted.sendErr
	}
	return len(p), nil
}

// WriteRecords writes p to a connection in pieces of at most MaxRecord.
func WriteRecords(conn net.Conn, p []byte) error {
	for record := range slices.Chunk(p, MaxRecord) {
		if _, err := conn.Write(record); err != nil {
			return err
		}
	}
	return nil
}
