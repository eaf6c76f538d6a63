package branches

import (
	"context"
	"fmt"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/input"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/duration"
)

// The lifespans that are not durations.
const (
	forever = "forever"
	custom  = "custom"
)

// LifeRequest says how long a branch should live, in one of two ways.
type LifeRequest struct {
	Lifespan  *string    `json:"lifespan"`
	ExpiresAt *time.Time `json:"expires_at"`
}

// life is a lifespan and the end it leads to, which is nil for forever.
type life struct {
	span string
	end  *time.Time
}

// resolve counts from now, and uses the fallback lifespan if the request is empty.
// Anyone may fall back on forever: only an owner can have put it there.
func (r LifeRequest) resolve(a access.Grant, fallback string, now time.Time) (life, error) {
	if r.ExpiresAt != nil {
		if input.Or(r.Lifespan, custom) != custom {
			return life{}, fault.Invalid("expires_at", "give lifespan or expires_at, not both")
		}
		return life{span: custom, end: r.ExpiresAt}, input.CheckExpiry("expires_at", *r.ExpiresAt, now, duration.Year)
	}
	span := input.Or(r.Lifespan, fallback)
	if span == forever {
		if r.Lifespan == nil {
			return life{span: forever}, nil
		}
		return life{span: forever}, a.Require(access.KeepForever)
	}
	length, err := duration.Parse(span)
	if err != nil {
		return life{}, fault.Invalid("lifespan", "lifespan must be 7d, 1m, 6m, 1y or forever; for any other end, give expires_at")
	}
	return life{span: span, end: new(now.Add(length))}, nil
}

// withoutRepeats returns what a patch asks of a branch's life, or nil for nothing. A client may
// send back the branch that it read, with one field changed; but a lifespan alone counts anew from now.
func (r LifeRequest) withoutRepeats(branch db.Branch, namesExpiry bool) *LifeRequest {
	sameSpan := input.Or(r.Lifespan, branch.Lifespan) == branch.Lifespan
	sameEnd := input.Or(r.ExpiresAt, time.Time{}).Truncate(time.Microsecond).Equal(input.Or(branch.ExpiresAt, time.Time{}))
	restarts := r.Lifespan != nil && branch.Lifespan != forever && branch.Lifespan != custom
	switch {
	case sameSpan && namesExpiry && sameEnd, sameSpan && !namesExpiry && !restarts:
		return nil
	case sameSpan && r.ExpiresAt != nil:
		r.Lifespan = nil
	case sameEnd && input.Or(r.Lifespan, custom) != custom:
		r.ExpiresAt = nil
	}
	return &r
}

// resolveChange is resolve for a branch that has a life already. It returns nil for a nil request.
func (r *LifeRequest) resolveChange(ctx context.Context, tx catalog.Tx, a access.Grant) (*life, error) {
	if r == nil {
		return nil, nil
	}
	if r.Lifespan == nil && r.ExpiresAt == nil {
		return nil, fault.Invalid("expires_at", "expires_at must be a time: for a branch that never expires, set lifespan to forever")
	}
	now, err := tx.Now(ctx)
	if err != nil {
		return nil, fmt.Errorf("read clock: %w", err)
	}
	l, err := r.resolve(a, a.Branch.Lifespan, now)
	return &l, err
}

// outlasts reports whether the life ends after end, which is nil for never.
func (l life) outlasts(end *time.Time) bool {
	return end != nil && (l.end == nil || l.end.After(*end))
}
