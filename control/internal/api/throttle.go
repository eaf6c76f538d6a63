package api

import (
	"context"
	"errors"
	"net/netip"
	"sync/atomic"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/manager"
	"axiomdb/control/internal/ratelimit"
	"axiomdb/internal/limits"
)

const (
	// ratesMaxAge is how long another server's change of policy can go unnoticed.
	ratesMaxAge = 5 * time.Second

	ratesTimeout = time.Second
)

// throttle holds one server's rate limits.
type throttle struct {
	byToken   ratelimit.Buckets[string]
	byAddress ratelimit.Buckets[netip.Prefix]
	rates     atomic.Pointer[rates]
}

type rates struct {
	requests, failures int // per minute
	readAt             time.Time
}

func newThrottle() *throttle {
	t, defaults := &throttle{}, limits.Defaults()
	t.rates.Store(&rates{requests: defaults.RequestsPerMinute, failures: defaults.AuthFailuresPerMinute})
	return t
}

// expireRates makes the next request read the policy.
func (t *throttle) expireRates() {
	expired := *t.rates.Load()
	expired.readAt = time.Time{}
	t.rates.Store(&expired)
}

// currentRates lets one request read the policy while the others go on with the old
// rates, which also stay if the catalog does not answer.
func (r *request) currentRates() *rates {
	held := &r.server.throttle.rates
	old := held.Load()
	if time.Since(old.readAt) < ratesMaxAge {
		return old
	}
	kept := &rates{requests: old.requests, failures: old.failures, readAt: time.Now()}
	if !held.CompareAndSwap(old, kept) {
		return old
	}
	ctx, cancel := context.WithTimeout(r.ctx, ratesTimeout)
	defer cancel()
	policy, err := r.server.Manager.PlatformLimits(ctx)
	if err != nil {
		return old
	}
	fresh := &rates{requests: policy.RequestsPerMinute, failures: policy.AuthFailuresPerMinute, readAt: kept.readAt}
	held.CompareAndSwap(kept, fresh)
	return fresh
}

// identify sets r.caller from the result of an authentication. The token is checked before the address's failures are
// looked at, so these never lock out a valid token.
func (r *request) identify(caller manager.Caller, err error) error {
	r.caller = caller
	if _, refused := errors.AsType[*fault.Error](err); refused {
		limit := r.currentRates().failures
		if wait := r.server.throttle.byAddress.Take(ratelimit.Source(r.clientAddr()), limit, time.Now()); wait > 0 {
			return rateLimited(wait, limit, "this address has sent over %d missing or invalid tokens a minute, and this is another: send a valid one")
		}
	}
	if err != nil {
		return err
	}
	limit := r.currentRates().requests
	if wait := r.server.throttle.byToken.Take(r.caller.TokenID(), limit, time.Now()); wait > 0 {
		return rateLimited(wait, limit, "this token has made over %d requests a minute: wait as Retry-After says, or have an admin raise api_requests_per_minute")
	}
	return nil
}

func rateLimited(wait time.Duration, limit int, format string) error {
	refusal := fault.New(fault.RateLimited, format, limit)
	refusal.Limit, refusal.RetryAfter = new(float64(limit)), wait
	return refusal
}
