package platform

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"axiomdb/cmd/internal/datadir"
)

func TestFailedPartIsReportedAndTheRestStopInReverse(t *testing.T) {
	life, broken := newLifecycle(), errors.New("broken")
	var stopped []string
	for _, name := range []string{"first", "second"} {
		life.run(name, func(ctx context.Context) error {
			<-ctx.Done()
			stopped = append(stopped, name)
			return ctx.Err()
		})
	}
	life.run("third", func(context.Context) error { return broken })
	<-life.failed.Done()
	err := life.stop(t.Context())
	if !errors.Is(err, broken) || errors.Is(err, context.Canceled) || !slices.Equal(stopped, []string{"second", "first"}) {
		t.Errorf("stopped %v: %v", stopped, err)
	}
}

func TestAStopLeavesBehindOnlyThePartsThatAreNotWorthWaitingFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		life, hung, began := newLifecycle(), make(chan struct{}), time.Now()
		defer close(hung)
		life.closeOnStop("pool", func() { <-hung })
		life.runAndWait("worker", func(context.Context) error {
			<-hung
			return nil
		}, func(context.Context) bool { return time.Since(began) < time.Minute+3*stopGrace })
		life.run("gateway", func(context.Context) error {
			time.Sleep(time.Minute) // On synctest's clock.
			return context.Canceled
		})
		if err := life.stop(t.Context()); err != nil || time.Since(began) != time.Minute+4*stopGrace {
			t.Errorf("stopped after %s: %v", time.Since(began), err)
		}
	})
}

func TestAdminTokenIsReplacedWhileRunning(t *testing.T) {
	dir, err := datadir.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer dir.Close()
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		keeper := tokenKeeper{dir: dir, logger: slog.New(slog.DiscardHandler), renew: func(context.Context, string) (string, error) {
			switch age := time.Since(start); {
			case age < 2*tokenCheckInterval:
				return "old", nil
			case age < 3*tokenCheckInterval:
				return "", errors.New("the catalog is down")
			}
			return "new", nil
		}}
		life := newLifecycle()
		life.run("keeper", keeper.run)
		for _, want := range []string{"old", "old", "new"} {
			time.Sleep(tokenCheckInterval) // On synctest's clock.
			synctest.Wait()
			if got, err := dir.AdminToken(); err != nil || got != want {
				t.Errorf("after %s the file holds %q, want %q: %v", time.Since(start), got, want, err)
			}
		}
		if err := life.stop(t.Context()); err != nil {
			t.Error(err)
		}
	})
}
