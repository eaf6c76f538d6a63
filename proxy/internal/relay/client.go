// Package relay carries one logged-in client's session between its socket and its backends.
//
// Two loops can meet in a Client: its own socket's, which reads the client and writes
// to the backend, and the backend's, which does the reverse. Neither waits: a request
// that cannot go on is kept, and the client is not read until it can. Whichever
// side is the last to finish with a transaction gives the backend back.
package relay

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"axiomdb/internal/quota"
	"axiomdb/proxy/internal/backend"
	"axiomdb/proxy/internal/meter"
	"axiomdb/proxy/internal/pool"
	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/session"
	"axiomdb/proxy/internal/socket"
)

// Config is what a session needs.
type Config struct {
	Conn     *socket.Conn
	Borrower *pool.Borrower
	Session  session.Config
	Told     pool.Greeting // at the login

	Meter                     *meter.Branch
	WaitTime, TransactionTime prometheus.Observer
}

// Client is one session. Start it once; the other exported methods are safe at any time.
type Client struct {
	Config
	started   time.Time
	hooks     Hooks
	idleSince atomic.Int64 // nanoseconds after started, inside a transaction; 0 otherwise

	// Owned by the client's loop.
	leftover []byte       // requests that wait, or the start of a message that the machine must see more of
	need     session.Need // what they wait for
	scanner  sync.WaitGroup

	// output orders all that goes to the client, also from one backend and the next. Take it before mu.
	output sync.Mutex

	mu              sync.Mutex
	machine         *session.Machine
	backend         *backend.Conn
	phase           phase
	cancels         int            // on their way to the backend, which stays for them too
	pipeliningSince time.Duration  // when it first sent a request on this backend ahead of an answer, after started
	began           time.Duration  // the open transaction, after started; 0 for none
	progress        chan struct{}  // set while someone waits for any of this to change
	reason          *refusal.Error // the client's last message; nil for none
	whenIdle        *refusal.Error // the reason to end with at the next idle moment
}

// errEnding stops the client's socket when the reason is already recorded.
var errEnding = errors.New("the session is ending")

// New returns a session that has no backend yet.
func New(config Config) *Client {
	config.Borrower.Notify(config.Conn.Wake, config.Conn.Prompt)
	return &Client{Config: config, machine: session.New(config.Session), started: time.Now()}
}

// locked is for work on a loop, which survives a panic and must not be left with mu held.
func (c *Client) locked(work func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	work()
}

// Status is what a client is doing.
type Status struct {
	State string // idle, waiting, active or idle in transaction
	Pin   string // why it keeps its backend between transactions, if it does
}

// Status returns the client's.
func (c *Client) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	status := Status{State: "idle", Pin: c.machine.Pin()}
	switch {
	case c.phase.awaitsPool():
		status.State = "waiting"
	case c.machine.Running():
		status.State = "active"
	case c.machine.InTransaction():
		status.State = "idle in transaction"
	}
	return status
}

// IdleInTransaction returns for how long an open transaction has been waiting for the client.
func (c *Client) IdleInTransaction(now time.Time) time.Duration {
	since := c.idleSince.Load()
	if since == 0 {
		return 0
	}
	return now.Sub(c.started) - time.Duration(since)
}

// NotReading returns for how long a client that holds a backend has taken none of the answers that wait for it.
func (c *Client) NotReading(now time.Time) time.Duration {
	since := c.Conn.UnreadSince()
	if since.IsZero() {
		return 0
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.backend == nil && !c.Borrower.HasDoubted() {
		return 0
	}
	return now.Sub(since)
}

// EndPreparation frees a quiet client from a transaction in which it has only prepared statements.
func (c *Client) EndPreparation() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase.claimsBackend() {
		return
	}
	if send := c.machine.EndPreparation(); send != nil {
		c.idleSince.Store(0)
		_ = c.backend.Send(send, nil) // As in rest.
	}
}

// SetReadOnly makes the client's transactions read-only by default, or ends that, from its next one on.
func (c *Client) SetReadOnly(on bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.machine.SetReadOnly(on)
}

// SetQuota applies a verdict other than Refuse, and ends a session whose running work it does not permit.
func (c *Client) SetQuota(verdict quota.Verdict) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.machine.SetQuota(verdict) {
		c.end(refusal.OnlyFreeingSpace())
	}
}

// Cancel stops the client's running request, or its wait for a backend. It
// returns once PostgreSQL has passed the request on.
func (c *Client) Cancel() {
	var cancel func()
	// While the gateway readies a backend, the client's request is still to come.
	c.await(time.After(lingerTime), func() bool {
		switch {
		case c.phase == queued || c.phase == withdrawn:
			c.enter(withdrawn)
			c.Borrower.Withdraw(errCancelled)
		case c.backend != nil && c.machine.Running() && !c.machine.RunningOwn():
			c.cancels++
			cancel = c.backend.PrepareCancel()
		case c.phase != ending && (c.phase.claimsBackend() || c.machine.RunningOwn()):
			return false
		}
		return true
	})
	if cancel == nil {
		return
	}
	cancel()
	c.locked(func() { c.cancels-- })
	c.Conn.Prompt() // Its loop gives the backend back, so that no request can come in between.
}

// spare is a backend that the client is done with, if conn is set.
type spare struct {
	conn    *backend.Conn
	reserve bool // the client may come back for currval
}

// rest does what is due between transactions, and returns the backend if the client
// is done with it. The caller holds mu, and passes the result to giveBack without.
func (c *Client) rest() spare {
	defer c.signalProgress()
	if c.backend == nil || c.phase.claimsBackend() {
		return spare{}
	}
	c.idleSince.Store(0)
	if c.machine.IdleInTransaction() {
		c.idleSince.Store(int64(time.Since(c.started)))
	}
	if c.endIfIdle(); c.phase == ending || c.cancels > 0 {
		return spare{}
	}
	send, done := c.machine.Rest()
	if done {
		return spare{c.detach(), c.machine.MayAskForID()}
	}
	if len(send) > 0 {
		_ = c.backend.Send(send, nil) // If this fails, its loop finds the backend gone.
	}
	return spare{}
}

// detach takes the backend from the client. The caller holds mu.
func (c *Client) detach() *backend.Conn {
	conn := c.backend
	c.machine.Detach()
	c.backend, c.pipeliningSince = nil, 0
	return conn
}

func (c *Client) giveBack(s spare) {
	if s.conn != nil {
		s.conn.Detach()
		c.Borrower.GiveBack(s.conn, s.reserve)
	}
}

// await returns once condition is true, or at giveUp. condition runs under mu.
func (c *Client) await(giveUp <-chan time.Time, condition func() bool) {
	for {
		c.mu.Lock()
		if condition() {
			c.mu.Unlock()
			return
		}
		if c.progress == nil {
			c.progress = make(chan struct{})
		}
		progress := c.progress
		c.mu.Unlock()

		select {
		case <-progress:
		case <-giveUp:
			return
		}
	}
}

// signalProgress wakes await. The caller holds mu.
func (c *Client) signalProgress() {
	if c.progress != nil {
		close(c.progress)
		c.progress = nil
	}
}

// reply sends the client something of the gateway's own, between two messages of a backend.
func (c *Client) reply(messages []byte) error {
	c.output.Lock()
	defer c.output.Unlock()
	return c.Conn.Send(messages, nil)
}

// BackendProcessID returns 0 while the client has no backend.
func (c *Client) BackendProcessID() uint32 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.backend == nil {
		return 0
	}
	return c.backend.ProcessID()
}
