package manager

import (
	"context"
	"fmt"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

// branchTokens returns the newest token of each role that the caller may have, and
// renews those revoked, rotated or near their expiry. A branch token never gets one that outlives it.
func (m *Manager) branchTokens(ctx context.Context, tx catalog.Tx, a access) (map[names.Role]string, error) {
	rows, err := tx.ListBranchTokens(ctx, a.branch.ID)
	if err != nil {
		return nil, fmt.Errorf("read tokens of %s: %w", a.branch.ID, err)
	}
	mayRenew := a.caller.token.Kind != branchToken
	newest := map[names.Role]db.Token{}
	for _, row := range rows {
		if mayRenew || !row.ExpiresAt.After(a.caller.token.ExpiresAt) {
			newest[names.Role(*row.Role)] = row
		}
	}
	tokens := map[names.Role]string{}
	for _, role := range a.caller.databaseRoles() {
		row := newest[role]
		if mayRenew && (row.RotatedAt != nil || row.ExpiresAt.Before(a.caller.seenAt.Add(tokenRenewal))) {
			row, err = insertToken(ctx, tx, db.InsertTokenParams{
				Kind: branchToken, Name: a.branch.Slug + " " + string(role), CreatedBy: a.caller.ID(),
				ProjectID: &a.project.ID, BranchID: &a.branch.ID, Role: new(string(role)), ExpiresAt: tokenExpiry(a.caller.seenAt, tokenLife),
			})
			if err != nil {
				return nil, fmt.Errorf("make token for %s: %w", a.branch.ID, err)
			}
		}
		if row.ID != "" {
			tokens[role] = m.signer.Sign(row)
		}
	}
	return tokens, nil
}
