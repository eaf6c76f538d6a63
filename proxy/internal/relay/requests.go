package relay

import (
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"axiomdb/proxy/internal/backend"
	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/session"
)

var errBackendRefusedBytes = errors.New("the backend takes no more bytes")

// fromClient is the Client as the receiver of its own socket.
type fromClient struct{ *Client }

func (c fromClient) Receive(chunk []byte) (wait bool, err error) {
	c.Meter.BytesIn.Add(uint64(len(chunk)))
	if len(chunk) == 0 && c.need == session.Nothing {
		if err := c.inspectDoubted(); err != nil {
			return false, err
		}
	}
	continued := len(c.leftover) > 0
	if continued {
		c.leftover = append(c.leftover, chunk...)
		chunk = c.leftover
	}
	rest, wait, err := c.relayRequests(chunk)
	switch {
	case len(rest) == 0 && cap(c.leftover) > keptLeftover:
		c.leftover = nil
	case len(rest) > keptLeftover && continued:
		c.leftover = rest // Moving it for every wait would take quadratic time.
	default:
		c.leftover = append(c.leftover[:0], rest...)
	}

	if err == nil && !wait {
		c.pause()
	}
	return wait, err
}

// keptLeftover is the largest buffer that a client keeps for its next wait.
const keptLeftover = 1 << 10

// pause ends the requests' claim on the backend.
func (c *Client) pause() {
	var done spare
	c.locked(func() {
		c.enter(idle)
		done = c.rest()
	})
	c.giveBack(done)
}

// relayRequests returns the end of chunk if that has to wait, or is too little of a message to go on.
func (c *Client) relayRequests(chunk []byte) (rest []byte, wait bool, err error) {
	for len(chunk) > 0 && !wait && err == nil {
		switch c.need {
		case session.Nothing:
			chunk, err = c.relaySome(chunk)
			continue
		case session.MoreBytes:
			c.need = session.Nothing
			return chunk, false, nil
		case session.AnyBackend, session.ExactBackend, session.UnusedBackend:
			chunk, wait, err = c.findBackend(chunk)
		case session.LongScan:
			wait = c.scanAside(chunk)
		case session.AwaitAnswers, session.AwaitRest:
			if wait = c.awaitAnswers(); !wait && c.need == session.AwaitRest {
				c.pause()
			}
		}
		if !wait {
			c.need = session.Nothing
		}
	}
	return chunk, wait, err
}

// relaySome goes on until the machine has a need.
func (c *Client) relaySome(chunk []byte) (rest []byte, err error) {
	step, conn, err := c.step(chunk)
	rest, c.need = chunk[step.Taken:], step.Need
	if len(step.Forward) > 0 && conn.Send(step.Forward, c.Conn) != nil {
		return nil, errBackendRefusedBytes
	}
	if err == nil && step.Reply != nil {
		err = c.reply(step.Reply)
	}
	return rest, err
}

func (c *Client) step(chunk []byte) (session.Step, *backend.Conn, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase == ending {
		return session.Step{}, nil, errEnding
	}
	begins := !c.phase.claimsBackend()
	if begins && c.machine.Resting() {
		// The backend may be about to go back. Staying on it would jump the queue.
		return session.Step{Need: session.AwaitAnswers}, nil, nil
	}
	if begins && c.Session.TakesTurns() && c.machine.Running() {
		c.takeTurns()
	}
	c.enter(relaying)
	c.idleSince.Store(0)
	step, err := c.machine.FromClient(chunk)
	if c.began == 0 && c.machine.Running() {
		c.began = time.Since(c.started)
	}
	return step, c.backend, err
}

// turn is how long a client may keep a backend by pipelining while others wait.
const turn = 10 * time.Millisecond

func (c *Client) takeTurns() {
	if now := time.Since(c.started); c.pipeliningSince == 0 {
		c.pipeliningSince = now
	} else if now-c.pipeliningSince > turn {
		c.machine.Yield(c.Borrower.OthersWait())
	}
}

// awaitAnswers reports whether the backend still owes any. The socket is then woken when it does not.
func (c *Client) awaitAnswers() (wait bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.machine.Drained():
		return false
	case c.phase.claimsBackend():
		c.enter(awaiting)
	default:
		c.enter(deferring)
	}
	return true
}

// scanAside scans the long SQL at the start of chunk on a goroutine, since a megabyte would
// hold up the loop's other clients for tens of milliseconds. After wait it is called again.
func (c *Client) scanAside(chunk []byte) (wait bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.machine.HasScanned() {
		c.enter(relaying)
		return false
	}
	if c.phase != relaying {
		return true
	}
	c.enter(scanning)
	text := session.LongText(chunk)
	c.scanner.Go(func() {
		defer func() {
			if panicked := recover(); panicked != nil {
				c.End(refusal.Internal(fmt.Errorf("panic: %v\n%s", panicked, debug.Stack())))
			}
		}()
		effects := c.Session.Shared.Hazards().Scan(text)
		c.locked(func() { c.machine.Scanned(effects) })
		c.Conn.Wake()
	})
	return true
}
