// Package revocation ends whatever someone may no longer have: tokens, the tokens that those made, and the
// passwords and branch tokens of all of them. Console sessions end with their tokens, and the gateways
// close the connections of a password that is gone.
//
// A Loss describes the change. Find lists its effects before or after it is made, and End applies them
// in the change's own transaction.
package revocation

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"axiomdb/control/internal/access"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

// Loss is a change that can leave someone with more than they may have.
type Loss struct {
	userID    string
	projectID *string // nil for all
	role      string  // what the user is left with

	tokenID   string
	keepsMade bool

	branch *db.Branch
}

// OfUser is a user's deletion.
func OfUser(id string) Loss { return Loss{userID: id} }

// OfSeat is a user's demotion to a role or, if that is empty, their removal from the team.
func OfSeat(projectID, userID, role string) Loss {
	return Loss{userID: userID, projectID: &projectID, role: role}
}

// OfToken is a token's revocation by a caller. One that revokes itself, as at logout, leaves those that it made.
func OfToken(id string, by access.Caller) Loss {
	return Loss{tokenID: id, keepsMade: id == by.Token.ID}
}

// OfBranch is a change of what a branch holds, to what this row says.
func OfBranch(branch db.Branch) Loss { return Loss{branch: &branch, projectID: &branch.ProjectID} }

// effects are the rows that a loss concerns.
type effects struct {
	tokens            []db.Token // not yet revoked
	passwords, shared []db.ListHeldPasswordsRow
}

func (l Loss) effects(ctx context.Context, queries *db.Queries) (e effects, err error) {
	var left map[string]string
	if l.branch != nil {
		left, err = l.holdersOfBranch(ctx, queries)
	} else {
		e.tokens, left, err = l.followTokens(ctx, queries)
	}
	if err != nil {
		return e, err
	}
	loses := func(holderID string, branch db.Branch, p access.Permission) bool {
		if l.branch != nil {
			if branch.ID != l.branch.ID {
				return false
			}
			branch = *l.branch
		}
		return !access.RoleNamed(left[holderID]).On(branch).Holds(p)
	}
	holders := slices.Collect(maps.Keys(left))
	branchTokens, err := queries.ListHeldBranchTokens(ctx, holders, l.projectID)
	if err != nil {
		return e, fmt.Errorf("list branch tokens: %w", err)
	}
	for _, row := range branchTokens {
		if loses(*row.Token.HolderID, row.Branch, access.ReadCredentials) {
			e.tokens = append(e.tokens, row.Token)
		}
	}
	passwords, err := queries.ListHeldPasswords(ctx, l.projectID, holders)
	if err != nil {
		return e, fmt.Errorf("list passwords: %w", err)
	}
	for _, row := range passwords {
		needed := access.ReadCredentials
		if row.Replicates {
			needed = access.Replicate
		}
		switch {
		case !loses(row.HolderID, row.Branch, needed):
		case row.Shared:
			e.shared = append(e.shared, row)
		default:
			e.passwords = append(e.passwords, row)
		}
	}
	return e, nil
}

// holdersOfBranch returns their roles, by id.
func (l Loss) holdersOfBranch(ctx context.Context, queries *db.Queries) (map[string]string, error) {
	rows, err := queries.ListHoldersOfBranch(ctx, l.branch.ID, l.branch.ProjectID)
	if err != nil {
		return nil, fmt.Errorf("list holders of %s: %w", l.branch.ID, err)
	}
	roles := map[string]string{}
	for _, row := range rows {
		roles[row.ID] = row.Role
	}
	return roles, nil
}

// followTokens returns the tokens to revoke, and the role that each affected holder is left with. It goes on
// through tokens that have expired or been revoked, or one could hide what it made by revoking itself.
func (l Loss) followTokens(ctx context.Context, queries *db.Queries) (revoke []db.Token, left map[string]string, err error) {
	left = map[string]string{}
	root := l.tokenID
	if l.userID != "" {
		root, left[l.userID] = l.userID, l.role
	}
	if l.userID != "" && l.projectID != nil {
		user, err := queries.GetUser(ctx, l.userID)
		if err != nil {
			return nil, nil, access.LookupError(err, "user", l.userID)
		}
		if user.Admin && user.DeletedAt == nil { // An admin is an owner without a seat.
			return nil, nil, nil
		}
	}
	family, err := queries.ListTokenFamily(ctx, root)
	if err != nil {
		return nil, nil, fmt.Errorf("list tokens that came from %s: %w", root, err)
	}
	passesOn := map[string]bool{} // whether a token's end takes those that it made with it
	for _, t := range family {
		inherits := t.ParentID != nil && passesOn[*t.ParentID]
		if !inherits && !l.hits(t) {
			continue
		}
		// Tokens of the master key give every user their first token, and are replaced as a matter of routine.
		passesOn[t.ID] = t.CreatedBy != audit.System().ID && !l.keepsMade
		if t.Kind == access.ServiceToken {
			left[t.ID] = ""
		}
		if t.RevokedAt == nil {
			revoke = append(revoke, t)
		}
	}
	return revoke, left, nil
}

// hits reports whether a token of the family ends whatever becomes of its parent.
func (l Loss) hits(t db.Token) bool {
	switch {
	case l.userID == "":
		return t.ID == l.tokenID
	case l.projectID != nil:
		return t.Kind == access.ServiceToken && *t.ProjectID == *l.projectID && !access.Covers(l.role, *t.Role)
	case t.Kind == access.UserToken && *t.UserID == l.userID:
		return true
	}
	return t.CreatedBy == l.userID && (t.Kind == access.ServiceToken || t.ParentID == nil)
}

// projectIDs is sorted.
func (e effects) projectIDs() (ids []string) {
	for _, t := range e.tokens {
		if t.ProjectID != nil {
			ids = append(ids, *t.ProjectID)
		}
	}
	for _, p := range e.passwords {
		ids = append(ids, p.Branch.ProjectID)
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (e effects) tokenIDs() (ids []string) {
	for _, t := range e.tokens {
		ids = append(ids, t.ID)
	}
	return ids
}

func seqsOf(passwords []db.ListHeldPasswordsRow) (seqs []int64) {
	for _, p := range passwords {
		seqs = append(seqs, p.Seq)
	}
	return seqs
}
