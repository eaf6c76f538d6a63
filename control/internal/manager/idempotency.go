package manager

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/duration"
)

const (
	// IdempotencyHeader names the key in requests and in errors.
	IdempotencyHeader = "Idempotency-Key"

	idempotencyRetention = duration.Day
)

var errKeyTaken = errors.New("another request has taken the idempotency key")

// Attempt is one request with an idempotency key. Every change records an audit event, so
// that is where the key is claimed: it commits with the change, or neither does.
type Attempt struct {
	m       *Manager
	claim   db.ClaimIdempotencyKeyParams
	claimed bool
}

// Outcome is what the first request with a key did.
type Outcome struct {
	ResourceID string
	event      string
}

// NewAttempt prepares a request, whose content must be equal for equal requests.
func (m *Manager) NewAttempt(c Caller, key, requestID string, content []byte) *Attempt {
	digest := func(text []byte) []byte {
		mac := hmac.New(sha256.New, m.key.IdempotencyKey())
		mac.Write(text)
		return mac.Sum(nil)
	}
	return &Attempt{m: m, claim: db.ClaimIdempotencyKeyParams{
		CallerID: c.ID(), KeyHash: digest([]byte(key)), RequestHash: digest(content),
		RequestID: requestID, ExpiresAt: c.seenAt.Add(idempotencyRetention),
	}}
}

// Earlier returns the outcome of another request that holds the key, or nil if none does.
func (a *Attempt) Earlier(ctx context.Context) (*Outcome, error) {
	row, err := a.m.queries.GetIdempotencyKey(ctx, a.claim.CallerID, a.claim.KeyHash)
	switch {
	case catalog.IsNotFound(err) || row.RequestID == a.claim.RequestID:
		return nil, nil
	case err != nil:
		return nil, fmt.Errorf("read idempotency key: %w", err)
	case !hmac.Equal(row.RequestHash, a.claim.RequestHash):
		return nil, fault.Invalid(IdempotencyHeader, "this %s was used for another request, %s: repeat that one exactly, or use a new key", IdempotencyHeader, row.RequestID)
	}
	return &Outcome{ResourceID: row.ResourceID, event: row.Event}, nil
}

// Guard returns a context under which a change claims the key, and fails if another request has.
func (a *Attempt) Guard(ctx context.Context) context.Context {
	return audit.WithWitness(ctx, func(ctx context.Context, tx catalog.Tx, subject audit.Subject, event audit.Event) error {
		return a.take(ctx, tx.Queries, resourceOf(subject, event), audit.Name(event))
	})
}

// Settle claims the key for a request that succeeded without having anything to change.
func (a *Attempt) Settle(ctx context.Context, resourceID string) error {
	if a.claimed {
		return nil
	}
	return a.take(ctx, a.m.queries, resourceID, "")
}

func (a *Attempt) take(ctx context.Context, queries *db.Queries, resourceID, event string) error {
	a.claim.ResourceID, a.claim.Event = resourceID, event
	rows, err := queries.ClaimIdempotencyKey(ctx, a.claim)
	if err != nil {
		return fmt.Errorf("claim idempotency key: %w", err)
	}
	if a.claimed = rows > 0; !a.claimed {
		return errKeyTaken
	}
	// Each new key clears away many old ones, so the table needs no sweeper.
	if err := queries.PruneIdempotencyKeys(ctx); err != nil {
		return fmt.Errorf("prune idempotency keys: %w", err)
	}
	return nil
}

func resourceOf(subject audit.Subject, event audit.Event) string {
	switch event := event.(type) {
	case audit.NetworkRuleAdded:
		return event.RuleID
	case audit.TeamMemberAdded:
		return event.UserID
	case audit.TeamMemberUpdated:
		return event.UserID
	case audit.BackupCreated:
		return event.BackupID
	case audit.BranchReset:
		return event.JobID
	case audit.BranchRestored:
		return event.JobID
	case audit.ExtensionInstalled:
		return event.JobID
	case audit.ConsoleLinkCreated:
		return event.LinkID
	case audit.TokenCreated:
		return event.TokenID
	case audit.ClusterRegistered:
		return event.ClusterID
	case audit.UserCreated:
		return event.UserID
	}
	return cmp.Or(subject.BranchID, subject.ProjectID)
}
