package pool

import (
	"time"

	"axiomdb/proxy/internal/backend"
	"axiomdb/proxy/internal/refusal"
)

// waiter is a client in the queue. Under load every transaction passes through
// there, so waiters link to each other and the pool has one timer for them all.
type waiter struct {
	*Borrower
	exact bool

	// served gets a slot, with the idle backend that had it or nil, or else an error. The pool is locked.
	served func(*backend.Conn, error)

	queued         bool
	since          time.Time
	passedOver     int
	previous, next *waiter
}

// queue holds waiters, oldest first.
type queue struct {
	first, last *waiter
	length      int
	timer       *time.Timer // set for no later than the end of the first's wait; nil when not running

	retry   *time.Timer // dispatches when a reservation ends or a probe is due
	retryAt time.Time
}

// The caller of each method but expire holds mu.

func (p *Pool) enqueue(w *waiter) {
	q := &p.waiters
	w.queued, w.since, w.passedOver, w.previous = true, time.Now(), 0, q.last
	if q.last == nil {
		q.first = w
	} else {
		q.last.next = w
	}
	q.last = w
	q.length++
	if p.dispatch(); q.length > 0 && q.timer == nil {
		q.timer = time.AfterFunc(p.waitLimit, p.expire)
	}
}

func (p *Pool) serve(w *waiter, conn *backend.Conn, err error) {
	q := &p.waiters
	if w.previous == nil {
		q.first = w.next
	} else {
		w.previous.next = w.next
	}
	if w.next == nil {
		q.last = w.previous
	} else {
		w.next.previous = w.previous
	}
	q.length--
	w.queued, w.previous, w.next = false, nil, nil
	w.served(conn, err)
}

// dismiss ends a wait with err, unless it has ended.
func (p *Pool) dismiss(w *waiter, err error) {
	if w.queued {
		p.serve(w, nil, err)
		p.dispatch()
	}
}

func (p *Pool) expire() {
	p.mu.Lock()
	defer p.mu.Unlock()
	q := &p.waiters
	for q.first != nil && p.waited(q.first) >= p.waitLimit {
		p.dismiss(q.first, p.timeout(p.waitLimit))
	}
	if q.first == nil {
		q.timer = nil
		return
	}
	q.timer.Reset(p.waitLimit - p.waited(q.first))
}

func (p *Pool) timeout(waited time.Duration) error {
	if p.held+len(p.idle) < p.size {
		return refusal.ClusterBusy(waited, p.budget.Size())
	}
	return refusal.WaitTimeout(waited, p.size)
}
