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

// Notify names the function that is called, perhaps with the pool locked, when a Request has its answer.
func (b *Borrower) Notify(notify func()) {
	b.request.waiter = waiter{Borrower: b, served: b.placed}
	b.request.notify = notify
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

// Replace discards a backend without waiting for that, and makes the next one a backend that no client has used.
func (b *Borrower) Replace(conn *backend.Conn) {
	b.wantsNew = true
	b.request.working.Go(func() { b.Discard(conn) })
}

// Leave is for a client that has ended, and withdrawn any request. It returns when the pool does nothing more for it.
func (b *Borrower) Leave() {
	if b.request.working.Wait(); !b.Answered() {
		return
	}
	if conn, _, err := b.Answer(); err == nil {
		b.GiveBack(conn)
	}
}

// placed needs a goroutine only if there is something to wait for. The pool is locked.
func (b *Borrower) placed(conn *backend.Conn, err error) {
	r := &b.request
	if err != nil || conn != nil && b.fits(conn, r.exact) && b.trusts(conn) {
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
	b.last, r.conn, r.err = conn, conn, err
	r.answered.Store(true)
	r.notify()
}
