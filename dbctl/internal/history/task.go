package history

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

// task is work of which one pass runs at a time.
type task struct {
	turn *semaphore.Weighted

	mu           sync.Mutex
	next         time.Time
	failure      error
	failingSince time.Time
}

// start does nothing while a pass is under way, or before the next is due.
func (t *task) start(ctx context.Context, running *sync.WaitGroup, pauseAfterFailure time.Duration, work func(context.Context) error) {
	t.mu.Lock()
	isDue := !time.Now().Before(t.next)
	t.mu.Unlock()
	if !isDue || !t.turn.TryAcquire(1) {
		return
	}
	running.Go(func() {
		defer t.turn.Release(1)
		if begun := time.Now(); t.note(work(ctx)) != nil && pauseAfterFailure > 0 {
			// Work that fails late, such as a large base backup, must not keep the server busy all the time.
			t.postpone(max(pauseAfterFailure, min(2*time.Since(begun), time.Hour)))
		}
	})
}

// await makes a pass now, or after the one that is under way.
func (t *task) await(ctx context.Context, work func(context.Context) error) error {
	if err := t.turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer t.turn.Release(1)
	return work(ctx)
}

func (t *task) note(err error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.failure == nil {
		t.failingSince = time.Now()
	}
	t.failure = err
	return err
}

func (t *task) isFailing() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.failure != nil
}

func (t *task) postpone(pause time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.next = time.Now().Add(pause)
}

func (t *task) hasten() { t.postpone(0) }

// lastingFailure passes over one that a restart or a moment's outage explains.
func (t *task) lastingFailure() error {
	const patience = 10 * time.Second
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.failingSince) < patience {
		return nil
	}
	return t.failure
}
