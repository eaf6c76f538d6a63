package relay

import (
	"errors"
	"time"

	"axiomdb/proxy/internal/backend"
	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/session"
	"axiomdb/proxy/internal/wire"
)

// lingerTime bounds each wait of an ending session: for requests sent just before
// a goodbye, for the end of a message, and for the client to take its last bytes.
const lingerTime = time.Second

// hangUpGrace is how long the last requests of a client that has hung up may wait to go on.
const hangUpGrace = 250 * time.Millisecond

// Hooks are called at the end of a session, on a goroutine of its own.
type Hooks struct {
	// Closing comes just before the client's socket is closed, with what the gateway told the client, if anything.
	Closing func(reason *refusal.Error)
	// Finished comes last, when the backend is back in its pool.
	Finished func()
}

// Start sends the login's greeting and has the client's loop relay until the session
// ends. own is the client's backend, or nil if it takes one at its first message.
func (c *Client) Start(greeting []byte, own *backend.Conn, hooks Hooks) {
	c.hooks = hooks
	err := c.reply(greeting)
	if own != nil {
		err = errors.Join(err, c.attach(own))
	}
	if err != nil {
		c.End(nil)
	}
	c.Conn.Start(fromClient{c}, hangUpGrace)
}

func (c fromClient) Stopped(err error) { go c.finish(err) }

func (c *Client) finish(err error) {
	defer c.hooks.Finished()
	defer c.scanner.Wait()
	defer c.Borrower.Leave()
	c.Borrower.Depart()
	c.mu.Lock()
	c.enter(idle)
	c.mu.Unlock()
	c.windDown(err)

	c.mu.Lock()
	conn := c.backend
	c.mu.Unlock()
	if conn != nil {
		conn.Detach()
	}
	c.mu.Lock()
	c.backend = nil
	reason, canSpeak := c.reason, c.machine.BetweenResponses()
	settled, inTransaction := c.machine.Settled(), c.machine.InTransaction()
	c.mu.Unlock()

	var lastWords []byte
	if reason != nil && canSpeak {
		lastWords = wire.AppendFatal(nil, reason.Response)
	}
	_ = c.reply(lastWords) // It also waits for a backend that is still sending its last answers.
	_ = c.Conn.Drain(lingerTime)
	c.hooks.Closing(reason)
	c.Conn.Close()

	switch {
	case conn == nil:
	case settled && conn.Usable():
		c.Borrower.Release(conn, inTransaction)
	default:
		c.Borrower.Discard(conn)
	}
}

// windDown ends the session after its socket has stopped with err.
func (c *Client) windDown(err error) {
	linger := func(condition func() bool) {
		c.await(time.After(lingerTime), func() bool { return c.backend == nil || c.backend.HasGone() || condition() })
	}
	switch {
	case errors.Is(err, session.ErrTerminated):
		// PostgreSQL too runs what it has read before it reads the goodbye.
		linger(func() bool { return !c.machine.Running() })
	case errors.Is(err, errBackendRefusedBytes) && !c.Conn.PeerClosed():
		// Its last message, which says why, may still be on the way.
		linger(func() bool { return c.phase == ending })
		c.End(refusal.BackendLost())
	default:
		linger(func() bool { return c.phase == ending || !c.machine.Resting() })
	}
	c.End(refusal.From(err))
	linger(func() bool { return c.reason == nil || c.machine.BetweenResponses() })
}

// End closes the session, telling the client why unless reason is nil. The first call counts.
func (c *Client) End(reason *refusal.Error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.end(reason)
}

// EndWhenIdle ends the session as soon as it is outside a transaction. A replication stream ends at once.
func (c *Client) EndWhenIdle(reason *refusal.Error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.whenIdle = reason
	c.endIfIdle()
}

func (c *Client) endIfIdle() {
	if c.whenIdle != nil && (c.machine.Idle() || c.machine.Streaming()) && (!c.phase.claimsBackend() || c.phase == queued) {
		c.end(c.whenIdle)
	}
}

// end stops the requests, and the responses at the end of a message. The caller holds mu.
func (c *Client) end(reason *refusal.Error) {
	if c.phase == ending {
		return
	}
	c.reason = reason
	c.machine.StopForwarding()
	c.Conn.Interrupt()
	c.enter(ending)
}
