package programs

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
)

// load repeats actions side by side. An action that fails, fails the test and is not repeated.
type load struct {
	done    map[string]*atomic.Int64
	failed  atomic.Bool
	stopped atomic.Bool
	running sync.WaitGroup
}

type action func(ctx context.Context) error

func startLoad(t *testing.T, pause time.Duration, actions map[string]action) *load {
	l := &load{done: map[string]*atomic.Int64{}}
	for name, act := range actions {
		done := new(atomic.Int64)
		l.done[name] = done
		l.running.Go(func() {
			for ; !l.stopped.Load(); time.Sleep(pause) {
				ctx, cancel := context.WithTimeout(context.Background(), harness.Timeout)
				err := act(ctx)
				cancel()
				if err != nil {
					t.Errorf("%s, after %d that worked: %v", name, done.Load(), err)
					l.failed.Store(true)
					return
				}
				done.Add(1)
			}
		})
	}
	t.Cleanup(l.stop)
	return l
}

// awaitProgress waits until each action has begun and ended once more.
func (l *load) awaitProgress(t *testing.T) {
	t.Helper()
	wanted := map[string]int64{}
	for name, done := range l.done {
		wanted[name] = done.Load() + 2
	}
	harness.Eventually(t, func() error {
		for name, done := range l.done {
			if done.Load() < wanted[name] && !l.failed.Load() {
				return fmt.Errorf("%s makes no progress", name)
			}
		}
		return nil
	})
	if l.failed.Load() {
		t.FailNow()
	}
}

func (l *load) stop() {
	l.stopped.Store(true)
	l.running.Wait()
}

// visiting returns an action that logs in, works and leaves.
func visiting(url string, work func(context.Context, *pgx.Conn) error) action {
	return func(ctx context.Context) error {
		conn, err := pgx.Connect(ctx, url)
		if err != nil {
			return err
		}
		return errors.Join(work(ctx, conn), conn.Close(ctx))
	}
}

// transacting runs statements in a transaction, each in a round trip of its own.
func transacting(statements ...string) func(context.Context, *pgx.Conn) error {
	return func(ctx context.Context, conn *pgx.Conn) error {
		return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
			for _, statement := range statements {
				if _, err := tx.Exec(ctx, statement); err != nil {
					return err
				}
			}
			return nil
		})
	}
}
