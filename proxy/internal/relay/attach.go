package relay

import (
	"errors"
	"maps"

	"axiomdb/proxy/internal/backend"
	"axiomdb/proxy/internal/pool"
	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/session"
	"axiomdb/proxy/internal/wire"
)

var errCancelled = errors.New("the request was cancelled")

// findBackend deals with the request at the start of chunk, and returns what is left to relay.
// After wait it is called again for the same request.
func (c *Client) findBackend(chunk []byte) (rest []byte, wait bool, err error) {
	var now phase
	var waive bool
	c.locked(func() {
		now = c.phase
		waive = now == relaying && c.machine.InsertsAgain(chunk)
	})
	switch {
	case now == ending:
		return chunk, false, errEnding
	case now.awaitsPool():
		wait, err = c.collectBackend(chunk[0])
		return chunk, wait, err
	case c.hasUnreadAnswers():
		return chunk, true, nil // It must not pile up more.
	case c.need == session.UnusedBackend:
		return chunk, true, c.replaceBackend()
	}
	exact := c.need == session.ExactBackend
	conn, full := c.Borrower.TryAcquire(exact, waive)
	if conn != nil {
		c.WaitTime.Observe(0)
		return chunk, false, c.attach(conn)
	}

	reply, taken, err := c.answerOrQueue(chunk, exact, full)
	if taken > 0 {
		return chunk[taken:], false, c.reply(reply)
	}
	return chunk, true, err
}

func (c *Client) replaceBackend() error {
	var conn *backend.Conn
	c.locked(func() {
		if c.phase != ending {
			conn = c.detach()
			c.enter(replacing)
		}
	})
	if conn == nil {
		return errEnding
	}
	conn.Detach()
	c.Borrower.Replace(conn)
	return nil
}

// inspectDoubted takes back a backend on which the client may have left more than was thought. The next pause asks it.
func (c *Client) inspectDoubted() error {
	conn := c.Borrower.TakeDoubted()
	if conn == nil {
		return nil
	}
	c.locked(func() { c.enter(relaying) })
	return c.attach(conn)
}

// hasUnreadAnswers first waits for the last backend's loop, which may still be sending them and giving it back.
func (c *Client) hasUnreadAnswers() bool {
	c.output.Lock()
	defer c.output.Unlock()
	return c.Conn.Backlogged()
}

func (c *Client) answerOrQueue(chunk []byte, exact, full bool) (reply []byte, taken int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase == ending {
		return nil, 0, errEnding
	}
	if full {
		if reply, taken = c.machine.AnswerAlone(chunk); taken > 0 {
			return reply, taken, nil
		}
	}
	c.enter(queued)
	c.Borrower.Request(exact)
	return nil, 0, nil
}

// collectBackend takes the pool's answer for a request of this type, if it has come.
func (c *Client) collectBackend(messageType byte) (wait bool, err error) {
	if !c.Borrower.Answered() {
		return true, nil
	}
	conn, waited, err := c.Borrower.Answer()
	c.WaitTime.Observe(waited.Seconds())

	var cancelled bool
	c.locked(func() {
		cancelled = c.phase == withdrawn && (err == nil || errors.Is(err, errCancelled))
		if c.enter(relaying); cancelled {
			c.machine.Abandon(messageType)
		}
	})
	switch {
	case cancelled:
		c.giveBack(spare{conn: conn})
		return false, c.reply(wire.AppendError(nil, refusal.Cancelled().Response))
	case err != nil:
		return false, err
	}
	return false, c.attach(conn)
}

func (c *Client) attach(conn *backend.Conn) (err error) {
	if conn.Greeting != c.Told.Key {
		err = c.reply(c.changedDefaults(conn))
	}
	c.locked(func() {
		c.backend = conn
		c.machine.Attach(conn.State)
	})
	conn.Attach(fromBackend{c})
	return err
}

// changedDefaults tells the client where this backend differs from its greeting, as after an ALTER ROLE.
func (c *Client) changedDefaults(conn *backend.Conn) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	defaults := maps.Clone(conn.Parameters)
	maps.DeleteFunc(defaults, func(name, _ string) bool { return name == backend.ApplicationName || c.machine.Overrides(name) })
	changes := wire.AppendParameters(nil, defaults, c.Told.Parameters)
	c.Told = pool.GreetingOf(conn)
	return changes
}
