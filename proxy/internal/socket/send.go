package socket

import (
	"errors"
	"os"
	"sync"
	"syscall"
	"time"
)

// readSize is the most that one read takes.
const readSize = 64 << 10

// buffer has room for one read, with a TLS record that the last read began and new framing.
type buffer [readSize + 20<<10]byte

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// Send writes p with one system call. What the peer has no room for becomes a
// backlog, which the loop writes later. After one error, all later calls fail.
//
// origin, where the bytes came from, is not read while there is a backlog. That is the
// relay's backpressure. A caller without an origin must bound what it sends itself.
func (c *Conn) Send(p []byte, origin *Conn) error {
	if len(p) == 0 {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.sendErr != nil:
	case c.tls == nil:
		c.write(p)
	default:
		c.encrypt(p)
	}
	if len(c.backlog) > 0 {
		c.keepBacklog(origin)
	}
	return c.sendErr
}

// Backlogged reports whether bytes wait for the peer to read. A receiver that waits is asked again when they have gone.
func (c *Conn) Backlogged() bool { return c.has(backlogged) }

// UnreadSince returns when the peer last took any of the backlog, or the zero time if there is none.
func (c *Conn) UnreadSince() time.Time {
	if !c.has(backlogged) {
		return time.Time{}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.lastTaken
}

// Drain waits until there is no backlog. If that takes longer than limit, sending fails for good.
func (c *Conn) Drain(limit time.Duration) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.backlog) == 0 {
		return c.sendErr
	}
	if c.drained == nil {
		c.drained = make(chan struct{})
	}
	drained := c.drained
	c.mu.Unlock()
	select {
	case <-drained:
		c.mu.Lock()
	case <-time.After(limit):
		c.mu.Lock()
		c.fail(os.ErrDeadlineExceeded)
	}
	return c.sendErr
}

// The caller of each method below holds mu.

func (c *Conn) encrypt(p []byte) {
	c.collecting = len(p) > MaxRecord && len(c.backlog) == 0
	if err := WriteRecords(c.tls, p); err != nil {
		c.fail(err)
	}
	if c.collecting {
		c.collecting = false
		c.flush()
	}
}

func (c *Conn) write(p []byte) {
	if !c.collecting && len(c.backlog) == 0 {
		p = c.writeSome(p)
	}
	if len(p) == 0 {
		return
	}
	if c.store == nil {
		c.store = buffers.Get().(*buffer)
		c.backlog = c.store[:0]
	}
	c.backlog = append(c.backlog, p...)
}

// writeSome returns what the socket has no room for.
func (c *Conn) writeSome(p []byte) (rest []byte) {
	for len(p) > 0 && c.sendErr == nil {
		n, err := send(c.fd, p)
		switch {
		case err == nil:
			p = p[n:]
		case errors.Is(err, syscall.EAGAIN):
			return p
		case !errors.Is(err, syscall.EINTR):
			c.fail(err)
		}
	}
	return nil
}

func (c *Conn) flush() {
	before := len(c.backlog)
	if c.backlog = c.writeSome(c.backlog); len(c.backlog) == 0 {
		c.endBacklog()
	} else if len(c.backlog) < before {
		c.lastTaken = time.Now()
	}
}

func (c *Conn) keepBacklog(origin *Conn) {
	if origin != nil {
		if c.stalling != nil && c.stalling != origin {
			c.stalling.Unstall()
		}
		c.stalling = origin
		origin.flags.Or(stalled)
	}
	if !c.has(backlogged) {
		c.lastTaken = time.Now()
		c.raise(backlogged)
	}
}

func (c *Conn) fail(err error) {
	if c.sendErr == nil {
		c.sendErr = err
	}
	c.endBacklog()
}

func (c *Conn) endBacklog() {
	if c.store != nil {
		buffers.Put(c.store)
	}
	if c.backlog, c.store = nil, nil; !c.has(backlogged) {
		return
	}
	c.flags.And(^backlogged)
	c.Wake()
	if c.stalling != nil {
		c.stalling.Unstall()
	}
	if c.drained != nil {
		close(c.drained)
	}
	c.stalling, c.drained, c.lastTaken = nil, nil, time.Time{}
}
