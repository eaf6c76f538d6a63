package credentials

import (
	"context"
	"fmt"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

// These are per branch and role. The gateway tries a login's proof against each password.
const (
	maxHolders           = 1000
	maxPasswordsOfHolder = 5 // with those that are in an overlap
)

// ownPassword returns the caller's password for a role, which it makes if they have none. user is the role's name in PostgreSQL.
func (s *Service) ownPassword(ctx context.Context, tx catalog.Tx, a access.Grant, role, user string) (string, error) {
	token, holder := a.Caller.Token, a.Caller.HolderID()
	stored, err := tx.GetOwnPassword(ctx, db.GetOwnPasswordParams{BranchID: a.Branch.ID, Role: role, HolderID: holder, MadeBefore: token.RotatedAt})
	if err != nil && !catalog.IsNotFound(err) {
		return "", fmt.Errorf("read password of %s: %w", user, err)
	}
	if token.RotatedAt != nil && *token.Role == role && (err != nil || stored.CreatedAt.After(*token.RotatedAt)) {
		return "", fault.New(fault.Unauthorized, "the token has been replaced by a rotation: get a new one")
	}
	if err == nil {
		credential, err := s.Key.OpenCredential(stored.Sealed, a.Branch.ID, role)
		return credential.Password, err
	}
	credential := s.Key.NewCredential(user)
	if err := makeRoomForPassword(ctx, tx, a.Branch, role); err != nil {
		return "", err
	}
	if err := a.Caller.BeginGrant(ctx, tx); err != nil {
		return "", err
	}
	err = tx.InsertCredential(ctx, db.InsertCredentialParams{
		ProjectID: a.Project.ID, BranchID: a.Branch.ID, Role: role, HolderID: holder, Sealed: s.Key.SealCredential(credential, a.Branch.ID, role),
	})
	if err != nil {
		return "", fmt.Errorf("store password of %s: %w", user, err)
	}
	return credential.Password, nil
}

// makeRoomForPassword keeps short-lived tokens, whose passwords outlast them, from filling a branch for good.
func makeRoomForPassword(ctx context.Context, tx catalog.Tx, branch db.Branch, role string) error {
	if err := tx.DeleteExpiredPasswords(ctx, branch.ID); err != nil {
		return fmt.Errorf("delete expired passwords of %s: %w", branch.ID, err)
	}
	count, err := tx.CountPasswordsOfRole(ctx, branch.ID, role)
	if err != nil {
		return fmt.Errorf("count passwords of %s: %w", branch.ID, err)
	}
	if count.Current < maxHolders && count.Working < maxHolders*maxPasswordsOfHolder {
		return nil
	}
	freed, err := tx.DeleteAbandonedPassword(ctx, branch.ID, role)
	if err != nil || freed > 0 {
		return err
	}
	return fault.New(fault.InvalidState, "%d users and tokens have a password for the role %s of branch %s, which is the most: have an owner revoke some tokens, or rotate its credentials",
		maxHolders, fault.Quote(role), branch.Slug).Beyond(maxHolders, float64(count.Current))
}
