package pool

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"axiomdb/proxy/internal/backend"
)

// request is Acquire for a client that must not block. One is open at a time.
type request struct {
	waiter
	notify      func()
	stopFilling context.CancelCauseFunc // set while a backend is opened or checked; guarded by the pool's mu
	working     sync.WaitGroup

	answered atomic.Bool // publishes the fields below
	conn     *backend.Conn
	err      error
}

// Notify names the functions that are called, perhaps with the pool locked, when a Request has its answer, and when TakeDoubted is due.
func (b *Borrower) Notify(answered, doubted func()) {
	b.pool.mu.Lock()
	defer b.pool.mu.Unlock()
	b.request.waiter = waiter{Borrower: b, served: b.assigned}
	b.request.notify, b.prompt = answered, doubted
}

// Request starts what Acquire does, and does not wait for it.
func (b *Borrower) Request(exact bool) {
	b.pool.mu.Lock()
	defer b.pool.mu.Unlock()
	b.request.exact = exact
	b.pool.enqueue(&b.request.waiter)
}

// Answered reports whether Answer may be called.
func (b *Borrower) Answered() bool { return b.request.answered.Load() }

// Answer closes the request. It returns what Acquire would, and how long that took.
func (b *Borrower) Answer() (conn *backend.Conn, waited time.Duration, err error) {
	r := &b.request
	conn, err = r.conn, r.err
	r.conn, r.err = nil, nil
	r.answered.Store(false)
	return conn, time.Since(r.since), err
}

// Withdraw makes cause the answer to the open request, unless a backend is quicker.
func (b *Borrower) Withdraw(cause error) {
	b.pool.mu.Lock()
	defer b.pool.mu.Unlock()
	if b.pool.dismiss(&b.request.waiter, cause); b.request.stopFilling != nil {
		b.request.stopFilling(cause)
	}
}

// Replace is Request for a backend that no client has used. That takes the slot of one that runs nothing, so it waits for no other client.
func (b *Borrower) Replace(conn *backend.Conn) {
	b.pool.mu.Lock()
	defer b.pool.mu.Unlock()
	b.preparation, b.request.since = unused, time.Now()
	b.assigned(conn, nil)
}

// Depart stops counting a client that is ending, so that the next one finds the pool as roomy as it is. Leave must follow.
func (b *Borrower) Depart() {
	b.pool.mu.Lock()
	defer b.pool.mu.Unlock()
	b.pool.countBorrowers(-1)
}

// Leave is for a client that has ended, and withdrawn any request. It returns when the pool does nothing more for it.
func (b *Borrower) Leave() {
	if b.request.working.Wait(); b.Answered() {
		if conn, _, err := b.Answer(); err == nil {
			b.GiveBack(conn, false)
		}
	}
	p := b.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if b.own != nil {
		i := p.positionOf(b.own)
		if p.disown(b); p.idle[i].conn != p.checks.conn {
			p.resolveDoubt(i)
		}
		p.dispatch()
	}
}

// assigned needs a goroutine only if there is something to wait for. The pool is locked.
func (b *Borrower) assigned(conn *backend.Conn, err error) {
	r := &b.request
	if err != nil || b.isReady(conn, r.exact) {
		b.answer(conn, err)
		return
	}
	ctx, stop := context.WithCancelCause(context.Background())
	r.stopFilling = stop
	r.working.Go(func() {
		defer stop(nil)
		filled, err := b.fill(ctx, conn, r.exact)
		b.pool.mu.Lock()
		defer b.pool.mu.Unlock()
		r.stopFilling = nil
		b.answer(filled, err)
	})
}

func (b *Borrower) answer(conn *backend.Conn, err error) {
	r := &b.request
	r.conn, r.err = conn, err
	r.answered.Store(true)
	r.notify()
}
