// Package credentials issues and rotates a branch's passwords and tokens.
package credentials

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"strconv"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/service/accounts"
	"axiomdb/control/internal/token"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
	"axiomdb/internal/secrets"
)

// Service holds the rules of credentials.
type Service struct {
	Endpoints Endpoints
	Guard     *access.Guard
	Key       *secrets.MasterKey
	Signer    *token.Signer
}

// Endpoints are the gateway's host and ports as issued URLs name them.
type Endpoints struct {
	Host                   string
	DirectPort, PooledPort int
}

// Credentials open one branch. Those of roles above the caller's are left out.
type Credentials struct {
	BranchID       string                `json:"branch_id"`
	Slug           string                `json:"slug"`
	DatabaseName   string                `json:"database_name"`
	Role           string                `json:"role"`
	DatabaseURL    string                `json:"database_url,omitempty"`
	DirectURL      string                `json:"direct_url,omitempty"`
	OwnerPooledURL string                `json:"owner_pooled_url,omitempty"`
	ReadonlyURL    string                `json:"readonly_url"`
	Shared         bool                  `json:"shared,omitempty"`
	Tokens         map[names.Role]string `json:"tokens"`
}

// GetCredentials returns the URLs and tokens of an active branch, and records who saw them.
func (s *Service) GetCredentials(ctx context.Context, c access.Caller, branchID string) (Credentials, error) {
	var credentials Credentials
	err := s.Guard.ChangeBranch(ctx, c, branchID, access.ReadCredentials, func(tx catalog.Tx, a access.Grant) (err error) {
		if a.Branch.Status != catalog.Active {
			return fault.New(fault.InvalidState, "branch %s is %s, and only an active branch has credentials that work", a.Branch.Slug, a.Branch.Status)
		}
		if credentials, err = s.Describe(ctx, tx, a); err != nil {
			return err
		}
		event := audit.CredentialsViewed{Slug: a.Branch.Slug}
		for _, role := range c.DatabaseRoles() {
			event.Roles = append(event.Roles, string(role))
		}
		return a.Record(ctx, tx, event)
	})
	return credentials, err
}

// Describe returns the caller's own credentials, which it makes at the first reading.
// It shows a branch token that has been replaced nothing that replaces it.
func (s *Service) Describe(ctx context.Context, tx catalog.Tx, a access.Grant) (shown Credentials, err error) {
	shown = Credentials{BranchID: a.Branch.ID, Slug: a.Branch.Slug, DatabaseName: a.Branch.DatabaseName, Role: a.Names().Role(names.ReadOnly)}
	for _, role := range a.Caller.DatabaseRoles() {
		pooled, direct, err := s.urls(ctx, tx, a, string(role), a.Names().Role(role))
		if err != nil {
			return Credentials{}, err
		}
		switch role {
		case names.Owner:
			shown.DirectURL, shown.OwnerPooledURL = direct, pooled
		case names.ReadWrite:
			shown.DatabaseURL, shown.Role = pooled, a.Names().Role(role)
		case names.ReadOnly:
			shown.ReadonlyURL = pooled
		}
	}
	shown.Shared = a.Caller.HolderID() == nil
	shown.Tokens, err = s.branchTokens(ctx, tx, a)
	return shown, err
}

// OfRole returns the caller's own URLs of one of a branch's further roles, for the pooled and the direct port.
// The transaction holds the project's lock.
func (s *Service) OfRole(ctx context.Context, tx catalog.Tx, a access.Grant, name string) (databaseURL, directURL string, err error) {
	return s.urls(ctx, tx, a, name, name)
}

// urls takes a role both as the catalog names it and as PostgreSQL does.
func (s *Service) urls(ctx context.Context, tx catalog.Tx, a access.Grant, role, user string) (pooled, direct string, err error) {
	password, err := s.ownPassword(ctx, tx, a, role, user)
	at := func(port int) string {
		address := url.URL{
			Scheme: "postgresql", User: url.UserPassword(user, password),
			Host: net.JoinHostPort(s.Endpoints.Host, strconv.Itoa(port)), Path: "/" + a.Branch.DatabaseName, RawQuery: "sslmode=require",
		}
		return address.String()
	}
	return at(s.Endpoints.PooledPort), at(s.Endpoints.DirectPort), err
}

// branchTokens returns the caller's newest token of each role that they may have, and
// renews those revoked, rotated or near their expiry. A branch token never gets one that outlives it.
func (s *Service) branchTokens(ctx context.Context, tx catalog.Tx, a access.Grant) (map[names.Role]string, error) {
	rows, err := tx.ListBranchTokens(ctx, a.Branch.ID, a.Caller.HolderID())
	if err != nil {
		return nil, fmt.Errorf("read tokens of %s: %w", a.Branch.ID, err)
	}
	mayRenew := a.Caller.Token.Kind != access.BranchToken
	newest := map[names.Role]db.Token{}
	for _, row := range rows {
		if mayRenew || !row.ExpiresAt.After(a.Caller.Token.ExpiresAt) {
			newest[names.Role(*row.Role)] = row
		}
	}
	tokens := map[names.Role]string{}
	for _, role := range a.Caller.DatabaseRoles() {
		row := newest[role]
		if mayRenew && (row.RotatedAt != nil || row.ExpiresAt.Before(a.Caller.Now.Add(accounts.TokenRenewal))) {
			row, err = accounts.GrantToken(ctx, tx, a.Caller, db.InsertTokenParams{
				Kind: access.BranchToken, Name: a.Branch.Slug + " " + string(role), HolderID: a.Caller.HolderID(),
				ProjectID: &a.Project.ID, BranchID: &a.Branch.ID, Role: new(string(role)), ExpiresAt: accounts.TokenExpiry(a.Caller.Now, accounts.TokenLife),
			})
			if err != nil {
				return nil, fmt.Errorf("make token for %s: %w", a.Branch.ID, err)
			}
		}
		if row.ID != "" {
			tokens[role] = s.Signer.Sign(row)
		}
	}
	return tokens, nil
}
