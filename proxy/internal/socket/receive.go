package socket

import (
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"slices"
	"syscall"
	"time"
)

var (
	// ErrInterrupted is what stops a receiver after Interrupt.
	ErrInterrupted = errors.New("interrupted")

	// ErrPanic is in the error that stops a receiver that has panicked.
	ErrPanic = errors.New("panic")
)

// Receiver takes what a connection's peer sends. It is called on a loop that
// serves many others, so it must not wait for anything but a short lock.
type Receiver interface {
	// Receive may change chunk, but must not keep it. After it has said wait, it
	// gets only empty chunks, at least one for each Wake, until it says otherwise.
	Receive(chunk []byte) (wait bool, err error)

	// Stopped comes once and last: the peer has closed (io.EOF), the connection
	// has failed, Receive has returned err, or Interrupt was called.
	Stopped(err error)
}

// wake does what is due after an event or a Wake. It runs on the loop.
func (c *Conn) wake() {
	if c.has(closed) {
		c.loop.release(c)
		return
	}
	wanted := reads
	if c.has(backlogged) {
		c.mu.Lock()
		if c.flush(); len(c.backlog) > 0 {
			wanted |= writes
		}
		c.mu.Unlock()
	}
	if wanted != c.watched {
		if err := c.loop.watch(c, wanted); err != nil {
			c.endInput(err)
			c.CloseWrite()
		}
	}
	if c.stopped || !c.has(started) {
		return
	}
	if err := c.receive(); err != nil {
		c.stopped = true
		c.receiver.Stopped(err)
	}
}

// receive reads at most once, so that a peer that sends much takes turns with the others.
func (c *Conn) receive() (err error) {
	defer func() {
		if panicked := recover(); panicked != nil {
			err = fmt.Errorf("%w: %v\n%s", ErrPanic, panicked, debug.Stack())
		}
	}()
	if c.has(interrupted) {
		return ErrInterrupted
	}
	if c.waiting || c.has(prompted) {
		c.flags.And(^prompted)
		if c.waiting, err = c.receiver.Receive(nil); err != nil {
			return err
		}
	}
	switch {
	case c.waiting || c.has(stalled):
		return c.outlastHangUp()
	case c.readErr != nil:
		return c.readErr
	case !c.readable:
		return nil
	}
	if chunk := c.read(); len(chunk) > 0 {
		c.waiting, err = c.receiver.Receive(chunk)
	}
	if c.readable {
		c.Wake()
	}
	return err
}

// outlastHangUp is for a connection that is not being read, and so would never show its end.
func (c *Conn) outlastHangUp() error {
	switch {
	case c.hangUpGrace == 0 || !c.has(hungUp):
	case c.stuckSince.IsZero():
		c.stuckSince = time.Now()
		time.AfterFunc(c.hangUpGrace, c.Wake)
	case time.Since(c.stuckSince) >= c.hangUpGrace:
		return io.EOF
	}
	return nil
}

// read returns bytes in one of the loop's buffers. A short read has emptied the
// socket, which saves the read that would only say EAGAIN.
func (c *Conn) read() []byte {
	n, err := recv(c.fd, c.loop.received)
	c.readable, c.stuckSince = n == readSize || n > 0 && c.has(hungUp), time.Time{}
	switch {
	case err == nil && n == 0:
		c.endInput(io.EOF)
	case err == nil, errors.Is(err, syscall.EAGAIN):
	case errors.Is(err, syscall.EINTR):
		c.readable = true
	default:
		c.endInput(err)
	}
	if c.tls == nil {
		return c.loop.received[:n]
	}
	return c.decrypt(c.loop.received[:n])
}

func (c *Conn) endInput(err error) {
	c.readErr, c.readable = err, true
	c.flags.Or(hungUp)
}

// decrypt returns the content of every whole record that has arrived.
func (c *Conn) decrypt(received []byte) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.transport.inbound = received
	plain, backlog := c.loop.decrypted, len(c.backlog)
	var err error
	for err == nil {
		var n int
		plain = slices.Grow(plain, 1)
		n, err = c.tls.Read(plain[len(plain):cap(plain)])
		plain = plain[:len(plain)+n]
	}
	if c.transport.inbound = nil; !errors.Is(err, wouldBlockError{}) {
		c.endInput(err)
	}
	if len(c.backlog) > backlog {
		// The peer asks for new keys and does not read the answers.
		if c.keepBacklog(nil); len(c.backlog) > maxKeyBacklog {
			c.endInput(errors.New("the peer does not read its TLS key updates"))
		}
	}
	return plain
}

// maxKeyBacklog is beyond what a stalled origin leaves for a client.
const maxKeyBacklog = 1 << 20
