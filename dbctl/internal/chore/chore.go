// Package chore runs the worker's work that follows the clock.
package chore

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"axiomdb/internal/pulse"
)

// Chore is a pass that every worker makes at its start and then at an interval. There
// is no leader to wait for, so a pass must be safe beside the same one of another worker.
type Chore struct {
	name              string
	interval, timeout time.Duration
	pass              func(context.Context) error
}

// Every returns a chore whose pass may take a minute.
func Every(interval time.Duration, name string, pass func(context.Context) error) Chore {
	return Chore{name, interval, time.Minute, pass}
}

// Within returns the chore with another time limit for a pass.
func (c Chore) Within(timeout time.Duration) Chore {
	c.timeout = timeout
	return c
}

// Run repeats each chore beside the others, until ctx ends.
func Run(ctx context.Context, logger *slog.Logger, chores ...Chore) {
	var running sync.WaitGroup
	for _, c := range chores {
		running.Go(func() { c.repeat(ctx, logger) })
	}
	running.Wait()
}

// repeat logs only the first of a run of failures, as an outage fails every pass.
func (c Chore) repeat(ctx context.Context, logger *slog.Logger) {
	for failing := false; ; {
		next := pulse.After(c.interval)
		passCtx, cancel := context.WithTimeout(ctx, c.timeout)
		err := c.pass(passCtx)
		cancel()
		if err != nil && !failing && ctx.Err() == nil {
			logger.Warn("chore failed", "chore", c.name, "error", err)
		}
		failing = err != nil
		select {
		case <-ctx.Done():
			return
		case <-next:
		}
	}
}

const (
	checkInterval = 250 * time.Millisecond
	checkTimeout  = 5 * time.Second
)

// Supervise runs work, and calls check before that and every checkInterval. An error of check stops the work, and is returned.
func Supervise(ctx context.Context, check, work func(context.Context) error) error {
	if err := check(ctx); err != nil {
		return err
	}
	workCtx, stop := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer stop(nil)
	watcher.Go(func() {
		for pulse.Sleep(workCtx, checkInterval) == nil {
			// Not under workCtx, whose end would cost the pool a connection.
			checkCtx, cancel := context.WithTimeout(ctx, checkTimeout)
			if err := check(checkCtx); err != nil {
				stop(err)
			}
			cancel()
		}
	})
	err := work(workCtx)
	if err != nil && workCtx.Err() != nil && ctx.Err() == nil {
		return context.Cause(workCtx)
	}
	return err
}

// Signal tells one goroutine that there may be work for it. Raising it twice is as good as once.
type Signal chan struct{}

// NewSignal returns one that is not raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise never waits.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Await lowers the signal once it is raised. It returns false if ctx ends first.
func (s Signal) Await(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-s:
		return true
	}
}
