package api

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/openapi"
	"axiomdb/control/internal/ratelimit"
	"axiomdb/internal/limits"
)

func (r *request) authenticate(operation *openapi.Operation) (access.Caller, error) {
	scheme, token, _ := strings.Cut(string(r.http.Request.Header.Peek("Authorization")), " ")
	if !strings.EqualFold(scheme, "Bearer") || token == "" {
		if secret := r.http.Request.Header.Cookie(r.server.Sessions.SessionCookieName()); len(secret) > 0 {
			return r.authenticateSession(operation, string(secret))
		}
		return access.Caller{}, fault.New(fault.Unauthorized, "this route needs a token: send the header Authorization: Bearer paseto_v4_...")
	}
	return r.server.Accounts.Authenticate(r.ctx, strings.TrimSpace(token), r.clientAddr())
}

func (r *request) authenticateSession(operation *openapi.Operation, secret string) (access.Caller, error) {
	if err := r.requireOwnOrigin(); err != nil {
		return access.Caller{}, err
	}
	if code := r.http.QueryArgs().Peek("code"); operation.ID == "downloadBackup" && len(code) > 0 {
		backupID, _ := r.http.UserValue("id").(string)
		return r.server.Sessions.AuthenticateDownload(r.ctx, secret, string(code), backupID, r.clientAddr())
	}
	return r.server.Sessions.AuthenticateSession(r.ctx, secret, string(r.http.Request.Header.Peek("X-CSRF-Token")), r.clientAddr())
}

// requireOwnOrigin refuses what another site's page has made a browser send. Sec-Fetch-Site
// comes first, because it also holds behind a proxy that changes Host.
func (r *request) requireOwnOrigin() error {
	site, origin := string(r.http.Request.Header.Peek("Sec-Fetch-Site")), string(r.http.Request.Header.Peek("Origin"))
	_, host, _ := strings.Cut(origin, "://")
	if site == "same-origin" || site == "none" || site == "" && (origin == "" || strings.EqualFold(host, string(r.http.Host()))) {
		return nil
	}
	return fault.New(fault.Forbidden, "a page of another origin may not use the console's session: send a token in the Authorization header instead")
}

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
	policy, err := r.server.Policy.PlatformLimits(ctx)
	if err != nil {
		return old
	}
	fresh := &rates{requests: policy.RequestsPerMinute, failures: policy.AuthFailuresPerMinute, readAt: kept.readAt}
	held.CompareAndSwap(kept, fresh)
	return fresh
}

// identify sets r.caller from the result of an authentication. The token is checked before the address's failures are
// looked at, so these never lock out a valid token.
func (r *request) identify(caller access.Caller, err error) error {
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
