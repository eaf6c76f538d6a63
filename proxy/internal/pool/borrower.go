package pool

import (
	"context"
	"errors"
	"time"

	"axiomdb/proxy/internal/backend"
	"axiomdb/proxy/internal/refusal"
)

// Mode says for how long a client has a backend.
type Mode uint8

// The modes.
const (
	Direct      Mode = iota // a new one, which is closed afterwards
	Session                 // until it leaves
	Transaction             // while it has anything on it
)

// Borrower is one client's way to its pool.
type Borrower struct {
	pool     *Pool
	mode     Mode
	settings backend.Settings
	since    time.Time
	wantsNew bool
	last     *backend.Conn // guarded by the pool's mu
	request  request
}

// Borrower is for a client that logs in now.
func (p *Pool) Borrower(mode Mode, settings backend.Settings) *Borrower {
	return &Borrower{pool: p, mode: mode, settings: settings, since: time.Now()}
}

// fits reports whether conn was opened with the client's startup parameters.
// Unless exact, the application name may differ, and is then set for the client.
func (b *Borrower) fits(conn *backend.Conn, exact bool) bool {
	return !b.wantsNew && conn.Usable() && conn.Settings.Family == b.settings.Family && (!exact || conn.Settings.Name == b.settings.Name)
}

// trusts reports whether the client can use a backend that fits without a check.
func (b *Borrower) trusts(conn *backend.Conn) bool {
	return b.mode == Transaction && conn.VerifiedSince(b.since)
}

// OthersWait reports whether clients are queueing for a backend.
func (b *Borrower) OthersWait() bool { return b.pool.Stats().Waiting > 0 }

// TryAcquire returns a backend for a transaction if one is ready at once. Otherwise
// full tells whether Acquire would have to wait for another client.
func (b *Borrower) TryAcquire(exact bool) (conn *backend.Conn, full bool) {
	p := b.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.waiters.length > 0 || p.held >= p.size {
		return nil, true
	}
	if i := p.bestIdle(b, exact); i >= 0 && b.trusts(p.idle[i].conn) {
		b.last = p.takeIdle(i)
		return b.last, false
	}
	return nil, p.hungry && len(p.idle) == 0
}

// Acquire waits for a backend. Its defaults are no older than the client's login,
// and outside transaction mode it is as a fresh login would find it.
// The error is a refusal, or the cause of ctx.
func (b *Borrower) Acquire(ctx context.Context, exact bool) (*backend.Conn, error) {
	p := b.pool
	var idle *backend.Conn
	served := make(chan error, 1)
	w := &waiter{Borrower: b, exact: exact, served: func(conn *backend.Conn, err error) {
		idle = conn
		served <- err
	}}
	p.mu.Lock()
	p.enqueue(w)
	p.mu.Unlock()
	defer context.AfterFunc(ctx, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if errors.Is(ctx.Err(), context.Canceled) {
			p.dismiss(w, context.Cause(ctx))
		} else {
			p.dismiss(w, p.timeout(time.Since(w.since).Round(100*time.Millisecond)))
		}
	})()
	if err := <-served; err != nil {
		return nil, err
	}
	return b.fill(ctx, idle, exact)
}

// fill makes sure that a held place has a good backend. On an error the place is free again.
func (b *Borrower) fill(ctx context.Context, conn *backend.Conn, exact bool) (*backend.Conn, error) {
	p := b.pool
	if conn != nil {
		if b.fits(conn, exact) && b.verify(conn) {
			return conn, nil
		}
		if conn.Usable() {
			conn.Close()
		} else {
			conn.Abandon()
		}
		p.forget(conn)
	}
	b.wantsNew = false
	conn, err := p.dial(ctx, b.settings)
	if err == nil && b.mode != Direct {
		if conn.RememberFresh(); !conn.Usable() {
			conn.Abandon() // Its answer may still come, and would go to the client.
			err = refusal.BackendLogin(errors.New("a new backend did not answer its first query"))
		}
	}
	if err != nil {
		p.vacate(conn)
		return nil, err
	}
	return conn, nil
}

func (b *Borrower) verify(conn *backend.Conn) bool {
	if b.mode == Transaction {
		return b.trusts(conn) || conn.VerifyDefaults()
	}
	return conn.VerifyFresh()
}

// GiveBack returns a backend on which the client has left nothing but what its State records. It never blocks.
func (b *Borrower) GiveBack(conn *backend.Conn) {
	if conn.State.Unreliable {
		conn.Spoil()
	}
	b.pool.keep(conn)
}

// Release returns a backend that has answered all its requests, but may hold anything.
func (b *Borrower) Release(conn *backend.Conn, inTransaction bool) {
	switch {
	case b.mode == Direct:
		b.pool.close(conn)
	case !conn.State.Unreliable && conn.Clean(inTransaction):
		b.pool.keep(conn)
	default:
		b.Discard(conn)
	}
}

// Discard ends a backend in any state.
func (b *Borrower) Discard(conn *backend.Conn) {
	conn.Abandon()
	b.pool.vacate(conn)
}

func (p *Pool) dial(ctx context.Context, settings backend.Settings) (*backend.Conn, error) {
	p.mu.Lock()
	target := p.target
	p.mu.Unlock()
	conn, err := backend.Dial(ctx, target, settings)
	if err != nil && errors.Is(ctx.Err(), context.Canceled) {
		return nil, context.Cause(ctx)
	} else if err != nil {
		return nil, refusal.BackendLogin(err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.target.MovedFrom(target) {
		conn.Sever()
	}
	p.rememberGreeting(conn)
	p.open[conn] = struct{}{}
	return conn, nil
}
