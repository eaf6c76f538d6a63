package credentials

import (
	"context"
	"fmt"
	"slices"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
	"axiomdb/control/internal/input"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/duration"
	"axiomdb/internal/names"
)

const defaultOverlap = "1h"

// Rotation is a request for new passwords: one role's, or else every role's.
type Rotation struct {
	Role    *string `json:"role"`
	Overlap *string `json:"overlap"`
}

// RotatedCredentials are the new credentials, and when the ones that they replace stop working.
type RotatedCredentials struct {
	Credentials
	RotatedRoles      []string  `json:"rotated_roles"`
	PreviousExpiresAt time.Time `json:"previous_expires_at"`
}

// RotateCredentials replaces everyone's passwords and branch tokens, and each holder gets new ones at their next reading.
// The earlier ones stop when the overlap ends, or sooner if an earlier rotation said so.
func (s *Service) RotateCredentials(ctx context.Context, c access.Caller, branchID string, request Rotation) (RotatedCredentials, error) {
	var rotated RotatedCredentials
	err := s.Guard.ChangeBranch(ctx, c, branchID, access.RotateCredentials, func(tx catalog.Tx, a access.Grant) error {
		overlap, err := input.Overlap(input.Or(request.Overlap, defaultOverlap))
		if err != nil {
			return err
		}
		if err := access.RequireActive(a.Branch, "given new credentials"); err != nil {
			return err
		}
		now, err := tx.Now(ctx)
		if err != nil {
			return fmt.Errorf("read clock: %w", err)
		}
		roles, err := request.roles(ctx, tx, a.Branch)
		if err != nil {
			return err
		}
		if err := retireCredentials(ctx, tx, branchID, roles, now, now.Add(overlap)); err != nil {
			return fmt.Errorf("retire credentials of %s: %w", branchID, err)
		}
		if err := requireFewPasswords(ctx, tx, a.Branch, roles); err != nil {
			return err
		}
		rotated.RotatedRoles, rotated.PreviousExpiresAt = roles, now.Add(overlap)
		if rotated.Credentials, err = s.Describe(ctx, tx, a); err != nil {
			return err
		}
		return a.Record(ctx, tx, audit.CredentialsRotated{
			Slug: a.Branch.Slug, Roles: roles, Overlap: duration.Format(overlap), PreviousExpiresAt: rotated.PreviousExpiresAt,
		})
	})
	return rotated, err
}

// ReplayRotation returns the credentials as they are now.
func (s *Service) ReplayRotation(ctx context.Context, c access.Caller, request Rotation, earlier idempotency.Outcome) (RotatedCredentials, error) {
	var rotated RotatedCredentials
	err := s.Guard.ChangeBranch(ctx, c, earlier.ResourceID, access.RotateCredentials, func(tx catalog.Tx, a access.Grant) (err error) {
		if err := access.RequireActive(a.Branch, "given new credentials"); err != nil {
			return err
		}
		if rotated.RotatedRoles, err = request.roles(ctx, tx, a.Branch); err != nil {
			return err
		}
		if rotated.PreviousExpiresAt, err = tx.GetEndOfOverlap(ctx, a.Branch.ID, rotated.RotatedRoles); err != nil {
			return fmt.Errorf("read overlap of %s: %w", a.Branch.ID, err)
		}
		rotated.Credentials, err = s.Describe(ctx, tx, a)
		return err
	})
	return rotated, err
}

func (r Rotation) roles(ctx context.Context, tx catalog.Tx, branch db.Branch) ([]string, error) {
	further, err := tx.ListNamesOfLoginRoles(ctx, branch.ID)
	if err != nil {
		return nil, fmt.Errorf("list roles of %s: %w", branch.ID, err)
	}
	all := append([]string{string(names.Owner), string(names.ReadWrite), string(names.ReadOnly)}, further...)
	switch {
	case r.Role == nil:
		return all, nil
	case slices.Contains(all, *r.Role):
		return []string{*r.Role}, nil
	}
	return nil, fault.Invalid("role", "branch %s has no role %s with a login: give owner, rw, ro or the name of one that was added", branch.Slug, fault.Quote(*r.Role))
}

func retireCredentials(ctx context.Context, tx catalog.Tx, branchID string, roles []string, now, until time.Time) error {
	if err := tx.RetirePasswords(ctx, until, branchID, roles); err != nil {
		return err
	}
	// Without an overlap the rows go at once, so a gateway's clock has no say.
	if err := tx.DeleteExpiredPasswords(ctx, branchID); err != nil {
		return err
	}
	return tx.RetireBranchTokens(ctx, db.RetireBranchTokensParams{BranchID: branchID, Roles: roles, Now: now, Until: until})
}

func requireFewPasswords(ctx context.Context, tx catalog.Tx, branch db.Branch, retired []string) error {
	count, err := tx.CountPasswordsOfFullestHolder(ctx, branch.ID, retired)
	if err != nil {
		return fmt.Errorf("count passwords of %s: %w", branch.ID, err)
	}
	if count >= maxPasswordsOfHolder {
		return fault.New(fault.InvalidState, "someone has %d passwords for a role of branch %s that still work, which is the most: wait for an overlap to end, or set overlap to 0s",
			maxPasswordsOfHolder, branch.Slug).Beyond(maxPasswordsOfHolder, maxPasswordsOfHolder)
	}
	return nil
}
