package login

import (
	"maps"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	// A source may fail this many logins at once, and one more each second, before it is slowed.
	freeFailures = 20

	// failureDelay holds back each further refusal.
	failureDelay = time.Second

	// maxThrottled bounds the sources remembered. Beyond it every new one is slowed.
	maxThrottled = 10_000
)

// Throttle slows the sources whose logins keep failing. It delays only
// refusals, so a right password from the same source is never held up.
// The zero Throttle is ready for use.
type Throttle struct {
	mu      sync.Mutex
	sources map[netip.Prefix]*rate.Limiter
}

// Fail records a failed login and returns how long to hold back its refusal.
func (t *Throttle) Fail(addr netip.Addr, now time.Time) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	source := Source(addr)
	limiter := t.sources[source]
	if limiter == nil && len(t.sources) < maxThrottled {
		if t.sources == nil {
			t.sources = map[netip.Prefix]*rate.Limiter{}
		}
		limiter = rate.NewLimiter(1, freeFailures)
		t.sources[source] = limiter
	}
	if limiter != nil && limiter.AllowN(now, 1) {
		return 0
	}
	return failureDelay
}

// Slowed reports whether the source's next failure would be held back.
func (t *Throttle) Slowed(addr netip.Addr, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if limiter := t.sources[Source(addr)]; limiter != nil {
		return limiter.TokensAt(now) < 1
	}
	return len(t.sources) >= maxThrottled
}

// Sweep forgets the sources that have no recent failures.
func (t *Throttle) Sweep(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.sources, func(_ netip.Prefix, limiter *rate.Limiter) bool {
		return limiter.TokensAt(now) >= freeFailures
	})
}
