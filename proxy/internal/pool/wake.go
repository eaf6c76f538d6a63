package pool

import (
	"errors"
	"time"

	"axiomdb/proxy/internal/refusal"
)

// A pool that has no backend on a dedicated server may have to wait for that to wake. All its clients share
// that wait: it does not count as a wait for a backend, and if it fails, nobody who was there starts another.

// wake is the state of that.
type wake struct {
	dials   int       // under way
	endedAt time.Time // of the last one that reached the server or found it down
	failure error     // why it was down; nil if it was not
}

// The caller of each method but failedToWakeSince holds mu.

// startWaking reports whether the next dial may have to wake the server. If so, finishWaking must follow.
func (p *Pool) startWaking() bool {
	if p.target.Link == nil || p.hasLiveBackend() {
		return false
	}
	p.wake.dials++
	return true
}

func (p *Pool) finishWaking(err error) {
	p.wake.dials--
	if reason, ok := errors.AsType[*refusal.Error](err); err != nil && (!ok || !reason.IsServerDown()) {
		return
	}
	p.wake.endedAt, p.wake.failure = time.Now(), err
	for err != nil && p.waiters.first != nil && !p.hasLiveBackend() {
		p.serve(p.waiters.first, nil, err)
	}
}

// waited leaves out the time until the server was awake.
func (p *Pool) waited(w *waiter) time.Duration {
	if p.wake.dials > 0 {
		return 0
	}
	return min(time.Since(w.since), time.Since(p.wake.endedAt))
}

func (p *Pool) failedToWakeSince(t time.Time) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.wake.endedAt.Before(t) {
		return nil
	}
	return p.wake.failure
}
