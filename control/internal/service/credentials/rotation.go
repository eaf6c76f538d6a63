package credentials

import (
	"context"
	"fmt"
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

const (
	defaultOverlap = "1h"
	longestOverlap = 30 * duration.Day

	// maxPasswords is per branch and role. The gateway tries a login's proof against each.
	maxPasswords = 5
)

// Rotation is a request for new passwords: one role's, or else all three.
type Rotation struct {
	Role    *names.Role `json:"role"`
	Overlap *string     `json:"overlap"`
}

// RotatedCredentials are the new credentials, and when the ones that they replace stop working.
type RotatedCredentials struct {
	Credentials
	RotatedRoles      []string  `json:"rotated_roles"`
	PreviousExpiresAt time.Time `json:"previous_expires_at"`
}

// RotateCredentials replaces passwords and branch tokens. All earlier ones of those roles stop
// when the overlap ends, or sooner if an earlier rotation said so.
func (s *Service) RotateCredentials(ctx context.Context, c access.Caller, branchID string, request Rotation) (RotatedCredentials, error) {
	var rotated RotatedCredentials
	err := s.Guard.ChangeBranch(ctx, c, branchID, access.RotateCredentials, func(tx catalog.Tx, a access.Grant) error {
		overlap, err := request.overlap()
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
		roles := request.roles()
		if err := retireCredentials(ctx, tx, branchID, roles, now, now.Add(overlap)); err != nil {
			return fmt.Errorf("retire credentials of %s: %w", branchID, err)
		}
		for _, role := range roles {
			if err := s.insertPassword(ctx, tx, a.Names(), a.Branch, names.Role(role)); err != nil {
				return err
			}
		}
		if err := requireFewPasswords(ctx, tx, a.Branch); err != nil {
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
	rotated := RotatedCredentials{RotatedRoles: request.roles()}
	err := s.Guard.ChangeBranch(ctx, c, earlier.ResourceID, access.RotateCredentials, func(tx catalog.Tx, a access.Grant) (err error) {
		if err := access.RequireActive(a.Branch, "given new credentials"); err != nil {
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

func (r Rotation) overlap() (time.Duration, error) {
	overlap, err := duration.ParseStrict(input.Or(r.Overlap, defaultOverlap))
	switch {
	case err != nil:
		return 0, fault.Invalid("overlap", "%v", err)
	case overlap > longestOverlap:
		return 0, fault.Invalid("overlap", "overlap must be from 0s to %s", duration.Format(longestOverlap))
	}
	return overlap, nil
}

func (r Rotation) roles() (roles []string) {
	for _, role := range names.Roles() {
		if input.Or(r.Role, role) == role {
			roles = append(roles, string(role))
		}
	}
	return roles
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

func requireFewPasswords(ctx context.Context, tx catalog.Tx, branch db.Branch) error {
	count, err := tx.CountPasswordsOfFullestRole(ctx, branch.ID)
	if err != nil {
		return fmt.Errorf("count passwords of %s: %w", branch.ID, err)
	}
	if count > maxPasswords {
		return fault.New(fault.InvalidState, "a role of branch %s has %d passwords that still work, which is the most: wait for an overlap to end, or set overlap to 0s",
			branch.Slug, maxPasswords).Beyond(maxPasswords, maxPasswords)
	}
	return nil
}
