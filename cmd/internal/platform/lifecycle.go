package platform

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const stopGrace = 2 * time.Second

// lifecycle stops parts in the reverse of the order in which they started.
type lifecycle struct {
	stops []func(hurry context.Context) error

	failed context.Context // Ends when a part gives up by itself.
	fail   context.CancelFunc
}

func newLifecycle() *lifecycle {
	l := &lifecycle{}
	l.failed, l.fail = context.WithCancel(context.Background())
	return l
}

// onStop adds a step that is always waited for. It should cut its work short once hurry has ended.
func (l *lifecycle) onStop(stop func(hurry context.Context) error) {
	l.stops = append(l.stops, stop)
}

// run starts a part that works until its context ends. In a hurry it is told to stop but not waited for.
func (l *lifecycle) run(name string, part func(context.Context) error) {
	l.runAndWait(name, part, func(context.Context) bool { return true })
}

// runBriefly is for a part that has only connections to close. For each to a server that hangs, pgx takes 15 s.
func (l *lifecycle) runBriefly(name string, part func(context.Context) error) {
	l.runAndWait(name, part, func(context.Context) bool { return false })
}

// runAndWait is run for a part that may be left behind: while it is slow to stop, worthWaiting is asked now and then.
func (l *lifecycle) runAndWait(name string, part func(context.Context) error, worthWaiting func(context.Context) bool) {
	ctx, cancel := context.WithCancel(context.Background())
	result := make(chan error, 1)
	go func() {
		err := part(ctx)
		switch {
		case ctx.Err() == nil:
			if err == nil {
				err = errors.New("it stopped by itself")
			}
			defer l.fail()
		case errors.Is(err, context.Canceled):
			err = nil
		}
		if err != nil {
			err = fmt.Errorf("run the %s: %w", name, err)
		}
		result <- err
	}()
	l.onStop(func(hurry context.Context) error {
		cancel()
		for {
			select {
			case err := <-result:
				return err
			case <-hurry.Done():
				return nil
			case <-time.After(stopGrace):
				if !worthWaiting(hurry) {
					return nil
				}
			}
		}
	})
}

// closeOnStop is for a resource whose Close waits for its users, whom a hurry may have left running.
func (l *lifecycle) closeOnStop(name string, closeIt func()) {
	l.runBriefly(name, func(ctx context.Context) error {
		<-ctx.Done()
		closeIt()
		return nil
	})
}

func (l *lifecycle) stop(hurry context.Context) error {
	defer l.fail()
	var errs []error
	for _, stop := range slices.Backward(l.stops) {
		errs = append(errs, stop(hurry))
	}
	return errors.Join(errs...)
}
