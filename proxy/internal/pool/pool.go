// Package pool shares backends among clients: those of one database and role in a
// Pool, and all of a server's within a Budget.
//
// A backend that a client gives back stays that client's own until another client needs one and the pool
// cannot grow. Before it changes hands, the pool checks that it knew all that the client's statements could do (check.go).
//
// A backend has a slot in its pool and in the budget from before it is opened until
// its process has gone. Only opening and closing one involves the budget, so
// queries take no lock that pools share.
package pool

import (
	"slices"
	"sync"
	"time"
	"unique"

	"axiomdb/proxy/internal/backend"
	"axiomdb/proxy/internal/session"
)

// Pool is safe for concurrent use.
type Pool struct {
	// Shared is for the machines of its clients.
	Shared session.Shared

	budget    *Budget
	party     Party
	waitLimit time.Duration
	greeter   chan struct{} // a lock, held while a login opens a backend for its greeting

	mu        sync.Mutex
	target    backend.Target
	size      int
	held      int           // slots that clients have: in use, being opened, cleaned or closed
	idle      []idleBackend // least recently used first
	waiters   queue
	borrowers int
	firstName *string // the application name of the first
	checks    checks
	wake      wake
	starved   bool      // the budget has refused a slot, and will say when to ask again
	lastKept  time.Time // when a backend last came back
	yieldTo   *Pool     // gets the slot of the next one that can be spared
	surplus   int       // this many of those that come back are closed, because the budget has shrunk
	granted   bool      // the budget already counts one more slot for this pool
	open      map[*backend.Conn]struct{}
	greetings map[unique.Handle[string]]Greeting
}

type idleBackend struct {
	conn  *backend.Conn
	since time.Time
	owner *Borrower // the client that gave it back, until that leaves
	probe uint64    // the number of the first probe that can vouch for it
}

// Stats counts a pool's backends and waiting clients.
type Stats struct{ Active, Idle, Waiting int }

// New returns an empty pool of a party. Configure it before use, and Retire it afterwards.
func New(budget *Budget, party Party, waitLimit time.Duration) *Pool {
	p := &Pool{
		budget: budget, party: party, waitLimit: waitLimit,
		greeter:   make(chan struct{}, 1),
		open:      map[*backend.Conn]struct{}{},
		greetings: map[unique.Handle[string]]Greeting{},
	}
	p.checks.probe = backend.NewProbe(p.probed)
	p.waiters.retry = time.AfterFunc(reservation, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.waiters.retryAt = time.Time{}
		p.dispatch()
	})
	budget.add(p)
	return p
}

// Retire is for a pool that is empty and will not be used again.
func (p *Pool) Retire() { p.budget.remove(p) }

// Configure sets where new backends log in, and the size. Clients lose their backends only if the server has moved.
func (p *Pool) Configure(target backend.Target, size int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if target.MovedFrom(p.target) {
		for conn := range p.open {
			conn.Sever()
		}
	}
	p.target, p.size = target, size
	p.countBorrowers(0)
	p.dispatch()
}

// Stats returns the present counts.
func (p *Pool) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	return Stats{Active: p.held, Idle: len(p.idle), Waiting: p.waiters.length}
}

// Trim takes out the idle backends that are dead or beyond the size, and those that hold nothing
// of a connected client and are unused since before cutoff. The caller must run each function, which closes one.
func (p *Pool) Trim(cutoff time.Time) (closers []func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.takeSpare(func(e *idleBackend, taken int) bool {
		return p.held+len(p.idle)-taken > p.size || !e.conn.Usable() || (e.owner == nil || !e.conn.State.Used) && !e.since.After(cutoff)
	})
}

// LetSleep is Trim for a server that sleeps once it has no backend. It also takes those
// of connected clients in transaction mode, whose next statement gets a new one.
func (p *Pool) LetSleep(cutoff time.Time) (closers []func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.takeSpare(func(e *idleBackend, _ int) bool {
		return (e.owner == nil || e.owner.mode == Transaction) && !e.since.After(cutoff)
	})
}

// takeSpare takes out the idle backends that can be spared and are unwanted. The caller holds mu.
func (p *Pool) takeSpare(unwanted func(e *idleBackend, taken int) bool) (closers []func()) {
	now := time.Now()
	for i := 0; i < len(p.idle); i++ {
		if e := &p.idle[i]; p.canSpare(e, now) && unwanted(e, len(closers)) {
			conn := p.takeIdle(i)
			closers, i = append(closers, func() { p.close(conn) }), i-1
		}
	}
	return closers
}

// keep makes a held backend idle, or hands it to a client that waits. owner may be nil.
func (p *Pool) keep(conn *backend.Conn, owner *Borrower, reserve bool) {
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lastKept = now
	p.held--
	if owner != nil {
		if owner.own = conn; reserve {
			owner.reservedUntil = now.Add(reservation)
		}
		if owner.awaitedBy > p.checks.started {
			owner.awaitedBy = 0
			p.checks.awaited--
		}
	}
	p.idle = append(p.idle, idleBackend{conn: conn, since: now, owner: owner, probe: p.checks.started + 1})
	p.resolveDoubt(len(p.idle) - 1)
	p.dispatch()
}

// shed closes backends that the budget wants back. The caller holds mu.
func (p *Pool) shed() {
	for p.surplus > 0 || p.yieldTo != nil {
		i := p.oldestSpare()
		if i < 0 {
			return
		}
		conn := p.takeIdle(i)
		if recipient := p.yieldTo; p.surplus == 0 {
			p.yieldTo = nil
			p.budget.background.Go(func() { p.handOver(conn, recipient) })
		} else {
			p.surplus--
			p.budget.background.Go(func() { p.close(conn) })
		}
	}
}

// oldestSpare returns the position of the idle backend to close first, or -1. If one that
// is yet to be checked stands in the way, it sees to that. The caller holds mu.
func (p *Pool) oldestSpare() int {
	now := time.Now()
	i := slices.IndexFunc(p.idle, func(e idleBackend) bool { return p.canSpare(&e, now) })
	if i < 0 {
		p.startProbe()
	}
	return i
}

// close ends a held backend that runs nothing.
func (p *Pool) close(conn *backend.Conn) {
	conn.Close()
	p.vacate(conn)
}

// vacate gives up a held slot, whose backend has gone or was never opened.
func (p *Pool) vacate(conn *backend.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.open, conn)
	p.held--
	p.budget.give(p.party)
	p.starved = false
	p.dispatch()
}

func (p *Pool) forget(conn *backend.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.open, conn)
}
