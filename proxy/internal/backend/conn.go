package backend

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"
	"unique"

	"axiomdb/proxy/internal/session"
	"axiomdb/proxy/internal/socket"
	"axiomdb/proxy/internal/wire"
)

const (
	// closeTimeout bounds the wait for a backend's process to end.
	closeTimeout = 5 * time.Second

	// cancelInterval repeats a cancel: one that arrives before the query starts is ignored.
	cancelInterval = 100 * time.Millisecond
)

// Listener takes what a backend sends. The backend's loop calls it, and Detach waits for that.
type Listener interface {
	// FromBackend follows the rules of socket.Receiver.
	FromBackend(conn *Conn, chunk []byte)

	// BackendGone comes once, after the last chunk. fault is nil unless the gateway itself failed.
	BackendGone(conn *Conn, fault error)
}

// Conn is a logged-in backend. It has one holder at a time, who may Send.
type Conn struct {
	Settings   Settings              // what it was opened with
	Parameters map[string]string     // what it reported at login; read-only
	Greeting   unique.Handle[string] // equal for equal Parameters, the application name aside
	State      *session.Backend      // its holder's

	key      wire.CancelKey
	host     host
	socket   *socket.Conn
	gone     chan struct{} // closed when nothing more comes from the socket
	unfollow func()        // stops watching for a new primary

	fresh      fingerprint // of its session when it was new; zero if unknown
	verifiedAt time.Time   // when its defaults were last known to be those of a new login
	spoiled    atomic.Bool // it must not serve another client
	cancels    sync.WaitGroup

	housekeeping housekeeping

	mu       sync.Mutex // held while the listener runs
	listener Listener
	closed   bool
}

// ProcessID is the backend's own.
func (c *Conn) ProcessID() uint32 { return c.key.ProcessID }

// Usable reports whether nothing is known against the backend.
func (c *Conn) Usable() bool { return !c.spoiled.Load() }

// Spoil keeps the backend from serving another client.
func (c *Conn) Spoil() { c.spoiled.Store(true) }

// Sever drops a backend whose host is no longer the primary, and may never answer. It does not wait.
func (c *Conn) Sever() {
	c.spoiled.Store(true)
	c.socket.Interrupt()
}

// Attach directs what the backend sends to l, beginning with the notifications that it has sent to no one.
func (c *Conn) Attach(l Listener) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		l.BackendGone(c, nil)
		return
	}
	c.listener = l
	if notifications := c.housekeeping.takeNotifications(); notifications != nil {
		l.FromBackend(c, notifications)
	}
}

// Detach returns when the listener has been called for the last time.
func (c *Conn) Detach() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.DetachFromListener()
}

// DetachFromListener is Detach for a listener that is being called.
func (c *Conn) DetachFromListener() {
	c.listener = nil
	c.socket.Unstall() // The next client must not wait for this one to read.
}

// Send follows the rules of socket.Conn's.
func (c *Conn) Send(p []byte, origin *socket.Conn) error {
	err := c.socket.Send(p, origin)
	if err != nil {
		c.spoiled.Store(true)
	}
	return err
}

// Socket is for a listener to name as the origin of what it passes on.
func (c *Conn) Socket() *socket.Conn { return c.socket }

type receiver struct{ *Conn }

func (c receiver) Receive(chunk []byte) (wait bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.listener == nil {
		c.ReceiveUnheld(chunk)
	} else {
		c.listener.FromBackend(c.Conn, chunk)
	}
	return false, nil
}

func (c receiver) Stopped(err error) {
	var fault error
	if errors.Is(err, socket.ErrPanic) {
		fault = err
	}
	c.spoiled.Store(true)
	c.socket.Close()
	c.unfollow()
	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.gone)
	if c.closed = true; c.listener != nil {
		c.listener.BackendGone(c.Conn, fault)
	}
	c.housekeeping.abort()
}

// PrepareCancel returns a function that stops the running query, and that must
// be called. Until it has returned, the backend is not cleaned for another client.
func (c *Conn) PrepareCancel() (cancel func()) {
	c.cancels.Add(1)
	return func() {
		defer c.cancels.Done()
		if c.host.cancel(c.key) != nil {
			c.spoiled.Store(true) // The request may yet arrive.
		}
	}
}

// Close ends a backend that runs nothing, and waits for its process to go.
func (c *Conn) Close() {
	_ = c.Send(wire.AppendTerminate(nil), nil)
	c.awaitEnd(nil)
}

// Abandon ends a backend in any state. Its query is cancelled and its transaction rolled back.
func (c *Conn) Abandon() {
	c.spoiled.Store(true)
	c.socket.CloseWrite()
	if !c.HasGone() {
		_ = c.host.cancel(c.key)
	}
	ticker := time.NewTicker(cancelInterval)
	defer ticker.Stop()
	c.awaitEnd(ticker.C)
}

// HasGone reports whether nothing more comes from the backend.
func (c *Conn) HasGone() bool {
	select {
	case <-c.gone:
		return true
	default:
		return false
	}
}

// awaitEnd lets a pool count a backend until the server no longer does.
func (c *Conn) awaitEnd(cancelAgain <-chan time.Time) {
	giveUp := time.AfterFunc(closeTimeout, c.socket.Interrupt)
	defer giveUp.Stop()
	for {
		select {
		case <-c.gone:
			return
		case <-cancelAgain:
			_ = c.host.cancel(c.key)
		}
	}
}
