package revocation

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"axiomdb/control/internal/token"
	"axiomdb/internal/catalog/db"
)

// Access is what a loss ends, and the shared passwords that it cannot end.
type Access struct {
	Passwords         []Password `json:"passwords"`
	PasswordsExpireAt *time.Time `json:"passwords_expire_at,omitempty"`
	Tokens            []Token    `json:"tokens"`
	ConsoleSessions   int64      `json:"console_sessions"`
	SharedPasswords   []Password `json:"shared_passwords"`
}

// LastUse is all nil for what is not known to have been used.
type LastUse struct {
	At          *time.Time  `json:"last_used_at"`
	Address     *netip.Addr `json:"last_used_from"`
	Application *string     `json:"last_used_by"`
}

// Password describes a password, and does not show it.
type Password struct {
	ProjectID string `json:"project_id"`
	AppKey    string `json:"app_key"`
	Env       string `json:"env"`
	BranchID  string `json:"branch_id"`
	Slug      string `json:"slug"`
	Role      string `json:"role"`
	HolderID  string `json:"holder_id"`
	Holder    string `json:"holder"`
	LastUse
	Port         *string `json:"last_used_port"`
	InProduction bool    `json:"in_production"`
}

// Token is one of any kind.
type Token struct {
	token.Description
	LastUse
}

// Find lists what End would end.
func Find(ctx context.Context, queries *db.Queries, loss Loss) (Access, error) {
	e, err := loss.effects(ctx, queries)
	if err != nil {
		return Access{}, err
	}
	return e.describe(ctx, queries)
}

// Note says what has ended, and what keeps working.
func (a Access) Note() string {
	note := fmt.Sprintf("Tokens that have ended: %d. Passwords: %d.", len(a.Tokens), len(a.Passwords))
	if a.PasswordsExpireAt != nil {
		note += " The passwords stop working by " + a.PasswordsExpireAt.Format(time.RFC3339) + "."
	}
	if len(a.SharedPasswords) > 0 {
		note += " Shared passwords and branch tokens that they have seen keep working until they are rotated."
	}
	return note
}

func (e effects) describe(ctx context.Context, queries *db.Queries) (a Access, err error) {
	passwordUses, err := queries.ListLastPasswordUses(ctx, seqsOf(slices.Concat(e.passwords, e.shared)))
	if err != nil {
		return a, fmt.Errorf("read uses of passwords: %w", err)
	}
	tokenUses, err := queries.ListTokenUses(ctx, e.tokenIDs())
	if err != nil {
		return a, fmt.Errorf("read uses of tokens: %w", err)
	}
	if a.ConsoleSessions, err = queries.CountSessionsOfTokens(ctx, e.tokenIDs()); err != nil {
		return a, fmt.Errorf("count sessions: %w", err)
	}
	a.Passwords, a.SharedPasswords, a.Tokens = describePasswords(e.passwords, passwordUses), describePasswords(e.shared, passwordUses), []Token{}
	used := map[string]LastUse{}
	for _, use := range tokenUses {
		used[use.TokenID] = LastUse{&use.UsedAt, &use.Address, &use.Application}
	}
	for _, t := range e.tokens {
		a.Tokens = append(a.Tokens, Token{token.Describe(t), used[t.ID]})
	}
	return a, nil
}

func describePasswords(rows []db.ListHeldPasswordsRow, uses []db.PasswordUse) []Password {
	used := map[int64]db.PasswordUse{}
	for _, use := range uses {
		used[use.CredentialSeq] = use
	}
	passwords := []Password{}
	for _, row := range rows {
		p := Password{
			ProjectID: row.Branch.ProjectID, AppKey: row.AppKey, Env: row.Env, BranchID: row.Branch.ID, Slug: row.Branch.Slug,
			Role: row.Role, HolderID: row.HolderID, Holder: row.Holder, InProduction: row.InProduction,
		}
		if use, known := used[row.Seq]; known {
			p.LastUse, p.Port = LastUse{&use.UsedAt, &use.Address, &use.Application}, &use.Port
		}
		passwords = append(passwords, p)
	}
	return passwords
}
