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

// preparation is what a client needs of a backend that the pool has lent it.
type preparation uint8

const (
	none              preparation = iota // it is the client's own
	withFreshDefaults                    // its defaults must be no older than the client's login
	asFreshLogin                         // it must also have all the client's startup parameters, and nothing of other clients
	unused                               // it must be replaced
)

// Borrower is one client's way to its pool. Depart must follow.
type Borrower struct {
	pool     *Pool
	mode     Mode
	settings backend.Settings
	since    time.Time
	request  request
	prompt   func()

	// Guarded by the pool's mu.
	own           *backend.Conn // the idle backend that it gave back
	reservedUntil time.Time     // no other client may have that before then
	preparation   preparation
	awaitedBy     uint64 // the number of the probe that waits for the backend it was lent
}

// Borrower is for a client that logs in now.
func (p *Pool) Borrower(mode Mode, settings backend.Settings) *Borrower {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.countBorrowers(1); p.firstName == nil {
		p.firstName = new(settings.Name)
	} else if *p.firstName != settings.Name {
		p.Shared.SeveralNames.Store(true)
	}
	return &Borrower{pool: p, mode: mode, settings: settings, since: time.Now()}
}

// fits reports whether conn was opened with the client's startup parameters.
// Unless exact, the application name may differ, and is then set for the client.
func (b *Borrower) fits(conn *backend.Conn, exact bool) bool {
	return conn.Usable() && conn.Settings.Family == b.settings.Family && (!exact || conn.Settings.Name == b.settings.Name)
}

// isReady reports whether the client can use a backend that it was lent without waiting for anything.
func (b *Borrower) isReady(conn *backend.Conn, exact bool) bool {
	if conn == nil || b.preparation == none {
		return conn != nil && conn.Usable()
	}
	return b.preparation == withFreshDefaults && b.fits(conn, exact) && conn.VerifiedSince(b.since)
}

// OthersWait reports whether clients are queueing for a backend.
func (b *Borrower) OthersWait() bool { return b.pool.Stats().Waiting > 0 }

// TryAcquire returns the client's own backend if that is its turn. Otherwise full tells whether
// Acquire may have to wait for another client. With waive, a reservation after an insert ends.
func (b *Borrower) TryAcquire(exact, waive bool) (conn *backend.Conn, full bool) {
	p := b.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if waive {
		b.reservedUntil = time.Time{}
	}
	if p.waiters.length > 0 || p.held >= p.size {
		return nil, true
	}
	if b.own != nil && b.own != p.checks.conn && !b.own.State.NeedsCheck() && b.fits(b.own, exact) {
		return p.takeIdle(p.positionOf(b.own)), false
	}
	return nil, p.starved && len(p.idle) == 0
}

// TakeDoubted returns the client's own backend if the pool wants that inspected, and otherwise nil.
func (b *Borrower) TakeDoubted() *backend.Conn {
	p := b.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if !b.ownsDoubted() {
		return nil
	}
	return p.takeIdle(p.positionOf(b.own))
}

// HasDoubted reports whether TakeDoubted would return a backend.
func (b *Borrower) HasDoubted() bool {
	b.pool.mu.Lock()
	defer b.pool.mu.Unlock()
	return b.ownsDoubted()
}

func (b *Borrower) ownsDoubted() bool {
	return b.own != nil && b.own != b.pool.checks.conn && b.own.State.Doubted() && b.own.Usable()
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

// fill makes sure that a held slot has a good backend. On an error the slot is free again.
func (b *Borrower) fill(ctx context.Context, conn *backend.Conn, exact bool) (*backend.Conn, error) {
	p := b.pool
	if conn != nil {
		if b.prepare(conn, exact) {
			return conn, nil
		}
		if conn.Usable() {
			conn.Close()
		} else {
			conn.Abandon()
		}
		p.forget(conn)
	}
	conn, err := p.dial(ctx, b.settings)
	if err == nil && b.mode != Direct {
		conn.RememberFresh()
		if p.surveyOnce(conn); !conn.Usable() {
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

// prepare reports false if the backend must be replaced.
func (b *Borrower) prepare(conn *backend.Conn, exact bool) bool {
	switch b.preparation {
	case withFreshDefaults:
		return b.isReady(conn, exact) || b.fits(conn, exact) && conn.VerifyDefaults()
	case asFreshLogin:
		return b.fits(conn, true) && conn.VerifyFresh()
	}
	return b.isReady(conn, exact)
}

// GiveBack returns a backend on which the client has left nothing but what its State records. It never blocks.
// With reserve, no other client gets it for a moment.
func (b *Borrower) GiveBack(conn *backend.Conn, reserve bool) {
	if conn.State.Unreliable {
		conn.Spoil()
	}
	b.pool.keep(conn, b, reserve)
}

// Release returns a backend that has answered all its requests, but may hold anything.
func (b *Borrower) Release(conn *backend.Conn, inTransaction bool) {
	if b.mode == Direct {
		b.pool.close(conn)
	} else {
		b.pool.clean(conn, inTransaction)
	}
}

// Discard ends a backend in any state.
func (b *Borrower) Discard(conn *backend.Conn) { b.pool.discard(conn) }

func (p *Pool) clean(conn *backend.Conn, inTransaction bool) {
	if !conn.State.Unreliable && conn.Clean(inTransaction) {
		p.keep(conn, nil, false)
	} else {
		p.discard(conn)
	}
}

func (p *Pool) discard(conn *backend.Conn) {
	conn.Abandon()
	p.vacate(conn)
}

func (p *Pool) dial(ctx context.Context, settings backend.Settings) (*backend.Conn, error) {
	p.mu.Lock()
	target, waking := p.target, p.startWaking()
	p.mu.Unlock()
	conn, err := backend.Dial(ctx, target, settings)
	if err != nil && errors.Is(ctx.Err(), context.Canceled) {
		err = context.Cause(ctx)
	} else if err != nil {
		err = refusal.BackendLogin(err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if waking {
		p.finishWaking(err)
	}
	if err != nil {
		return nil, err
	}
	if p.target.MovedFrom(target) {
		conn.Sever()
	}
	p.rememberGreeting(conn)
	p.open[conn] = struct{}{}
	return conn, nil
}
