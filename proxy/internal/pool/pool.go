// Package pool shares backends among clients: those of one database and role in a
// Pool, and all of a cluster's within a Budget.
//
// A backend has a place in its pool and in the budget from before it is opened until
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
	// Shared is for the machines of clients in transaction mode.
	Shared session.Shared

	budget    *Budget
	project   string
	waitLimit time.Duration
	greeter   chan struct{} // a lock, held while a login opens a backend for its greeting

	mu        sync.Mutex
	target    backend.Target
	size      int
	held      int           // places that clients have: in use, being opened, cleaned or closed
	idle      []idleBackend // least recently used first
	waiters   queue
	hungry    bool      // the budget has refused a place, and will say when to ask again
	lastKept  time.Time // when a backend last came back
	yieldTo   *Pool     // gets the place of the next one that does
	surplus   int       // this many of those that come back are closed, because the budget has shrunk
	gift      bool      // the budget already counts one more place for this pool
	open      map[*backend.Conn]struct{}
	greetings map[unique.Handle[string]]Greeting
}

type idleBackend struct {
	conn  *backend.Conn
	since time.Time
}

// Stats counts a pool's backends and waiting clients.
type Stats struct{ Active, Idle, Waiting int }

// New returns an empty pool of a project. Configure it before use, and Retire it afterwards.
func New(budget *Budget, project string, waitLimit time.Duration) *Pool {
	p := &Pool{
		budget: budget, project: project, waitLimit: waitLimit,
		greeter:   make(chan struct{}, 1),
		open:      map[*backend.Conn]struct{}{},
		greetings: map[unique.Handle[string]]Greeting{},
	}
	budget.add(p)
	return p
}

// Retire is for a pool that is empty and will not be used again.
func (p *Pool) Retire() { p.budget.remove(p) }

// Configure sets where new backends log in, and the size. Clients lose their backends only if the cluster has moved.
func (p *Pool) Configure(target backend.Target, size int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if target.MovedFrom(p.target) {
		for conn := range p.open {
			conn.Sever()
		}
	}
	p.target, p.size = target, size
	p.dispatch()
}

// Stats returns the present counts.
func (p *Pool) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	return Stats{Active: p.held, Idle: len(p.idle), Waiting: p.waiters.length}
}

// Trim takes out the idle backends that are dead, beyond the size or unused since
// before cutoff. The caller must run each function, which closes one.
func (p *Pool) Trim(cutoff time.Time) (closers []func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	surplus := p.held + len(p.idle) - p.size
	p.idle = slices.DeleteFunc(p.idle, func(b idleBackend) bool {
		if len(closers) >= surplus && b.conn.Usable() && b.since.After(cutoff) {
			return false
		}
		p.held++
		closers = append(closers, func() { p.close(b.conn) })
		return true
	})
	return closers
}

// keep makes a held backend idle, or hands it to a client that waits.
func (p *Pool) keep(conn *backend.Conn) {
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lastKept = now
	if p.surplus > 0 {
		p.surplus--
		p.budget.feeder.Go(func() { p.close(conn) })
		return
	}
	if heir := p.yieldTo; heir != nil {
		p.yieldTo = nil
		p.budget.feeder.Go(func() { p.handOver(conn, heir) })
		return
	}
	p.held--
	p.idle = append(p.idle, idleBackend{conn: conn, since: now})
	p.dispatch()
}

// close ends a held backend that runs nothing.
func (p *Pool) close(conn *backend.Conn) {
	conn.Close()
	p.vacate(conn)
}

// vacate gives up a held place, whose backend has gone or was never opened.
func (p *Pool) vacate(conn *backend.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.open, conn)
	p.held--
	p.budget.give(p.project)
	p.hungry = false
	p.dispatch()
}

func (p *Pool) forget(conn *backend.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.open, conn)
}
