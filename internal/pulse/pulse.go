// Package pulse holds the waits of a process, and makes its frequent timers fire together. Most of
// what an idle process costs is being woken, and that is the same for one timer as for several.
package pulse

import (
	"context"
	"time"
)

// origin differs between processes, so that they do not all call on the catalog at once.
var origin = time.Now()

// Until returns the time to the last pulse within interval from now. It is at most a second short of interval.
func Until(interval time.Duration) time.Duration { return until(time.Since(origin), interval) }

// After is time.After for work that repeats at interval.
func After(interval time.Duration) <-chan time.Time { return time.After(Until(interval)) }

func until(now, interval time.Duration) time.Duration {
	step := min(interval, time.Second)
	if step <= 0 || interval%step != 0 {
		return interval // Shortening it would change the rate.
	}
	return interval - now%step
}

// Sleep waits for d, or returns the error of ctx if that ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
