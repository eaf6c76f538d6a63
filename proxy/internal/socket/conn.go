package socket

import (
	"crypto/tls"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Conn is a connection that a loop serves. Its methods are safe at any time, and only Drain waits.
type Conn struct {
	loop      *loop
	fd        int // only the loop closes it, so no call can reach another socket that has its number
	transport *Transport
	tls       *tls.Conn // nil for plaintext

	flags      atomic.Uint32
	posted     atomic.Bool
	nextPosted *Conn

	// Set by Start.
	receiver    Receiver
	hangUpGrace time.Duration

	// Owned by the loop.
	watched    interest
	readable   bool      // the last read may have left something
	readErr    error     // it comes after the bytes that were read before it
	waiting    bool      // the receiver takes no bytes for now
	stuckSince time.Time // when a peer that has hung up was first left unread
	stopped    bool

	mu         sync.Mutex // also covers tls, which writes from inside Read
	backlog    []byte     // what the socket has yet to take
	store      *buffer    // under the backlog
	collecting bool       // records gather in the backlog, for one write
	stalling   *Conn      // is not read until the backlog has gone
	drained    chan struct{}
	lastTaken  time.Time // when the backlog began, or the peer last took some of it
	sendErr    error
}

// The flags.
const (
	started     uint32 = 1 << iota
	stalled            // another connection has a backlog of its bytes
	backlogged         // it has a backlog itself
	hungUp             // the peer will send no more, though bytes may be unread
	interrupted        // by Interrupt
	prompted           // by Prompt
	closed             // by Close
)

func (c *Conn) has(flag uint32) bool { return c.flags.Load()&flag != 0 }

// Adopt ends the blocking phase of stream: a Transport, or a *tls.Conn over one.
// Unless it fails, only the Conn may be used afterwards, and it must be closed.
func (ls *Loops) Adopt(stream net.Conn) (*Conn, error) {
	c := &Conn{loop: ls.pick(), readable: true} // The last read of the login may have brought more than the login.
	if secure, ok := stream.(*tls.Conn); ok {
		c.tls, stream = secure, secure.NetConn()
	}
	c.transport = stream.(*Transport)
	var err error
	if c.fd, err = duplicate(c.transport.Conn); err != nil {
		return nil, fmt.Errorf("take over socket: %w", err)
	}
	_ = c.transport.Close() // Or Go's own poller would wake a thread for every packet.
	c.transport.adopted = c
	c.Wake()
	return c, nil
}

func duplicate(conn net.Conn) (fd int, err error) {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return 0, fmt.Errorf("a %T is not a socket", conn)
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0, err
	}
	if gone := raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) }); gone != nil {
		return 0, gone
	}
	return fd, err
}

// Start passes all that the peer sends to r. Call it once.
//
// If the peer hangs up while it is not being read, what it sent before gets
// hangUpGrace to move on. With zero, it gets as long as it needs.
func (c *Conn) Start(r Receiver, hangUpGrace time.Duration) {
	c.receiver, c.hangUpGrace = r, hangUpGrace
	c.raise(started)
}

// Wake makes the loop look at the connection, and so ask a receiver that waits.
func (c *Conn) Wake() { c.loop.post(c) }

// Prompt makes the loop give the receiver an empty chunk, also if it does not wait.
func (c *Conn) Prompt() { c.raise(prompted) }

// Interrupt stops the receiver with ErrInterrupted. Sending goes on.
func (c *Conn) Interrupt() { c.raise(interrupted) }

// Unstall lets the connection be read although its bytes still wait in another's backlog.
func (c *Conn) Unstall() {
	if c.has(stalled) {
		c.flags.And(^stalled)
		c.Wake()
	}
}

func (c *Conn) raise(flag uint32) {
	c.flags.Or(flag)
	c.Wake()
}

// PeerClosed reports whether the peer has hung up, even behind unread bytes where the system can tell.
func (c *Conn) PeerClosed() bool { return c.has(hungUp) }

// CloseWrite drops the backlog and shows the peer the end of the stream. Receiving goes on.
func (c *Conn) CloseWrite() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.has(closed) {
		c.fail(net.ErrClosed)
		_ = unix.Shutdown(c.fd, unix.SHUT_WR)
	}
}

// Close drops the backlog, ends TLS properly if there was none, and has the loop
// close the socket. The receiver, if there is one, must have stopped.
func (c *Conn) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tls != nil {
		_ = c.tls.CloseWrite()
	}
	c.fail(net.ErrClosed)
	c.raise(closed)
}
