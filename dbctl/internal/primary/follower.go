// Package primary keeps a worker's handle on a cluster usable: through outages, failovers and changes of its URL.
package primary

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"axiomdb/dbctl/internal/chore"
	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/pulse"
)

const (
	// outageInterval is the time between checks of a cluster that is down, so that work resumes soon after it is back.
	outageInterval = 250 * time.Millisecond

	// maxSilentChecks take over 30 s. A server that is merely overloaded must not cost a long copy.
	maxSilentChecks = 3
)

// Health is the result of the latest check of a cluster.
type Health struct {
	Name    string
	Checked bool
	Err     error
	// Status stays as it was while Err is set.
	Status    cluster.Status
	Failovers int
}

// Down reports whether the trouble is an outage, rather than something that this worker lacks.
func (h Health) Down() bool {
	return catalog.IsUnavailable(h.Err) || isSilence(h.Err) || errors.Is(h.Err, cluster.ErrStandby)
}

// Opener makes a handle from an admin's URL.
type Opener func(ctx context.Context, url string) (*cluster.Cluster, error)

// handle is an open cluster, with a context that ends when it is given up.
type handle struct {
	cluster *cluster.Cluster
	url     string
	ctx     context.Context
	end     context.CancelCauseFunc
}

// Follower follows one registered cluster. One goroutine at a time calls Check, Watch or Close; the rest is for any.
type Follower struct {
	ID      string
	Default bool

	open       Opener
	due        chore.Signal
	firstCheck chan struct{} // closed after it
	closing    sync.WaitGroup

	silentChecks int

	mu         sync.Mutex
	registered clusters.Registration
	handle     *handle
	health     Health
}

// New does not connect.
func New(registered clusters.Registration, open Opener) *Follower {
	return &Follower{
		ID: registered.ID, Default: registered.Default, registered: registered,
		open: open, due: chore.NewSignal(), firstCheck: make(chan struct{}),
	}
}

// Update takes in what the registry now says. A new URL counts from the next check.
func (f *Follower) Update(registered clusters.Registration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if registered.URL != f.registered.URL {
		f.CheckSoon()
	}
	f.registered = registered
}

// Health does not wait for the cluster.
func (f *Follower) Health() Health {
	f.mu.Lock()
	defer f.mu.Unlock()
	health := f.health
	health.Name = f.registered.Name
	return health
}

// Use runs work, and ends its context if the handle is given up, since connections to a
// lost primary can hang for hours. It fails at once while the cluster is known to be silent.
func (f *Follower) Use(ctx context.Context, work func(context.Context, *cluster.Cluster) error) error {
	select {
	case <-f.firstCheck:
	case <-ctx.Done():
		return ctx.Err()
	}
	f.mu.Lock()
	t, fault := f.handle, f.health.Err
	f.mu.Unlock()
	if t == nil || isSilence(fault) {
		return f.unusable(fault)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(t.ctx, cancel)()
	err := work(ctx, t.cluster)
	if err != nil && t.ctx.Err() != nil {
		return f.unusable(context.Cause(t.ctx))
	}
	return err
}

func (f *Follower) unusable(cause error) error {
	return fmt.Errorf("cluster %s %w: %w", f.Health().Name, cluster.ErrUnusable, cause)
}

// CheckSoon brings the next check forward.
func (f *Follower) CheckSoon() { f.due.Raise() }

// Watch checks the cluster until ctx ends.
func (f *Follower) Watch(ctx context.Context, interval time.Duration) {
	for ctx.Err() == nil {
		pause := interval
		if f.Check(ctx).Down() {
			pause = min(pause, outageInterval)
		}
		select {
		case <-ctx.Done():
		case <-f.due:
		case <-pulse.After(pause):
		}
	}
}

// Check asks the cluster once, and replaces the handle if it leads to the wrong server.
func (f *Follower) Check(ctx context.Context) Health {
	f.mu.Lock()
	registered, old := f.registered, f.handle
	f.mu.Unlock()
	next, status, ended, err := f.review(ctx, registered, old)

	f.mu.Lock()
	if f.handle = next; !f.health.Checked {
		close(f.firstCheck)
	} else if ctx.Err() != nil && next == old {
		err, status = f.health.Err, f.health.Status // A check that was cut short has found nothing.
	}
	f.health.Checked, f.health.Err = true, err
	if err == nil {
		if was := f.health.Status.Primary; was.Timeline != "" && was.Timeline != status.Primary.Timeline {
			f.health.Failovers++
		}
		f.health.Status = status
	}
	f.mu.Unlock()
	if old != nil && next != old {
		f.retire(old, ended)
	}
	return f.Health()
}

// review returns the handle that is to go on, which may be nil, and why the old one ended if it has.
func (f *Follower) review(ctx context.Context, registered clusters.Registration, old *handle) (next *handle, status cluster.Status, ended, err error) {
	if registered.Err != nil {
		return nil, status, registered.Err, registered.Err
	}
	ended = errors.New("its URL was changed during the work")
	if old != nil && old.url == registered.URL {
		status, err = old.cluster.Status(ctx)
		if f.silentChecks++; !isSilence(err) {
			f.silentChecks = 0
		}
		switch {
		case f.silentChecks >= maxSilentChecks:
			return nil, status, err, err
		case err != nil || status.Primary == old.cluster.Opened().Primary:
			return old, status, nil, err
		}
		ended = errors.New("its primary changed during the work")
	}
	f.silentChecks = 0
	c, err := f.open(ctx, registered.URL)
	if err != nil {
		return nil, status, ended, err
	}
	next = &handle{cluster: c, url: registered.URL}
	next.ctx, next.end = context.WithCancelCause(context.WithoutCancel(ctx))
	return next, c.Opened(), ended, nil
}

// retire does not wait for the handle's connections, which may hang.
func (f *Follower) retire(t *handle, cause error) {
	t.end(cause)
	f.closing.Go(t.cluster.Close)
}

// Close interrupts all work on the cluster, and refuses more.
func (f *Follower) Close() {
	cause := errors.New("this worker has let go of it")
	f.mu.Lock()
	t := f.handle
	if !f.health.Checked {
		close(f.firstCheck)
	}
	f.handle, f.health.Checked, f.health.Err = nil, true, cause
	f.mu.Unlock()
	if t != nil {
		f.retire(t, cause)
	}
	f.closing.Wait()
}

func isSilence(err error) bool {
	timeout, ok := errors.AsType[net.Error](err)
	return errors.Is(err, context.DeadlineExceeded) || ok && timeout.Timeout()
}
