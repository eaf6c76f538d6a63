package daemon

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// echoWindow is how soon after a signal another one counts as the same. On
// Ctrl-C a wrapper such as sudo or make may pass on a copy of what the terminal sent us too.
const echoWindow = 200 * time.Millisecond

// WatchSignals ends stop at the first signal to quit, and hurry at the second.
func WatchSignals(logger *slog.Logger) (stop, hurry context.Context, release func()) {
	hurry, startHurry := context.WithCancel(context.Background())
	stop, startStop := context.WithCancel(hurry)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	// A closed terminal stops us too, unless we run under nohup.
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	// Otherwise the end of whoever reads our log, as in `axiomd serve | tee`, would kill us in the middle of stopping.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	done := make(chan struct{})
	go func() {
		defer close(done)
		var first time.Time
		for range signals {
			if first.IsZero() {
				first = time.Now()
				startStop()
			} else if time.Since(first) > echoWindow && hurry.Err() == nil {
				logger.Warn("stopping at once")
				startHurry()
			}
		}
	}()
	return stop, hurry, func() {
		signal.Ignore(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP) // A late one must not change the exit status.
		signal.Stop(signals)
		close(signals)
		<-done
		startStop()
		startHurry()
	}
}
