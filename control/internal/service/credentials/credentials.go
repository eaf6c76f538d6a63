// Package credentials issues and rotates a branch's passwords and tokens.
package credentials

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"slices"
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
	BranchID     string                `json:"branch_id"`
	Slug         string                `json:"slug"`
	DatabaseName string                `json:"database_name"`
	Role         string                `json:"role"`
	DatabaseURL  string                `json:"database_url,omitempty"`
	DirectURL    string                `json:"direct_url,omitempty"`
	ReadonlyURL  string                `json:"readonly_url"`
	Tokens       map[names.Role]string `json:"tokens"`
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

func (s *Service) InsertPasswords(ctx context.Context, tx catalog.Tx, project names.Project, branch db.Branch) error {
	for _, role := range names.Roles() {
		if err := s.insertPassword(ctx, tx, project, branch, role); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) insertPassword(ctx context.Context, tx catalog.Tx, project names.Project, branch db.Branch, role names.Role) error {
	sealed := s.Key.SealCredential(s.Key.NewCredential(project.Role(role)), branch.ID, string(role))
	err := tx.InsertCredential(ctx, db.InsertCredentialParams{ProjectID: branch.ProjectID, BranchID: branch.ID, Role: string(role), Sealed: sealed})
	if err != nil {
		return fmt.Errorf("store password of %s: %w", project.Role(role), err)
	}
	return nil
}

// Describe shows a branch token that has been replaced nothing that replaces it.
func (s *Service) Describe(ctx context.Context, tx catalog.Tx, a access.Grant) (Credentials, error) {
	// A rotation may have committed while this request waited for the project's lock.
	var err error
	if a.Caller.Token.Kind == access.BranchToken {
		if a.Caller, err = access.Authenticate(ctx, tx.Queries, a.Caller.Token.ID, a.Caller.Addr); err != nil {
			return Credentials{}, err
		}
	}
	stored, err := tx.ListCurrentCredentials(ctx, a.Branch.ID, a.Caller.Token.RotatedAt)
	if err != nil {
		return Credentials{}, fmt.Errorf("read passwords of %s: %w", a.Branch.ID, err)
	}
	urls := map[names.Role]string{}
	for _, row := range stored {
		role := names.Role(row.Role)
		if !slices.Contains(a.Caller.DatabaseRoles(), role) {
			continue
		}
		credential, err := s.Key.OpenCredential(row.Sealed, a.Branch.ID, row.Role)
		if err != nil {
			return Credentials{}, err
		}
		urls[role] = s.connectionURL(a, role, credential.Password)
	}
	applicationRole := names.ReadWrite
	if urls[applicationRole] == "" {
		applicationRole = names.ReadOnly
	}
	tokens, err := s.branchTokens(ctx, tx, a)
	return Credentials{
		BranchID: a.Branch.ID, Slug: a.Branch.Slug, DatabaseName: a.Branch.DatabaseName, Role: a.Names().Role(applicationRole),
		DatabaseURL: urls[names.ReadWrite], DirectURL: urls[names.Owner], ReadonlyURL: urls[names.ReadOnly], Tokens: tokens,
	}, err
}

func (s *Service) connectionURL(a access.Grant, role names.Role, password string) string {
	port := s.Endpoints.PooledPort
	if role == names.Owner {
		port = s.Endpoints.DirectPort
	}
	return s.address(a, a.Names().Role(role), password, port)
}

// OfRole returns the caller's own URLs of one of a branch's further roles, for the pooled and the direct port.
// The transaction holds the project's lock.
func (s *Service) OfRole(ctx context.Context, tx catalog.Tx, a access.Grant, name string) (databaseURL, directURL string, err error) {
	sealed, err := tx.GetOwnPassword(ctx, a.Branch.ID, name, a.Caller.ID())
	if catalog.IsNotFound(err) {
		sealed = s.Key.SealCredential(s.Key.NewCredential(name), a.Branch.ID, name)
		err = tx.InsertCredential(ctx, db.InsertCredentialParams{ProjectID: a.Project.ID, BranchID: a.Branch.ID, Role: name, Sealed: sealed, HolderID: new(a.Caller.ID())})
	}
	if err != nil {
		return "", "", fmt.Errorf("read password of %s: %w", name, err)
	}
	credential, err := s.Key.OpenCredential(sealed, a.Branch.ID, name)
	return s.address(a, name, credential.Password, s.Endpoints.PooledPort), s.address(a, name, credential.Password, s.Endpoints.DirectPort), err
}

func (s *Service) address(a access.Grant, user, password string, port int) string {
	address := url.URL{
		Scheme: "postgresql", User: url.UserPassword(user, password),
		Host: net.JoinHostPort(s.Endpoints.Host, strconv.Itoa(port)), Path: "/" + a.Branch.DatabaseName, RawQuery: "sslmode=require",
	}
	return address.String()
}

// branchTokens returns the newest token of each role that the caller may have, and
// renews those revoked, rotated or near their expiry. A branch token never gets one that outlives it.
func (s *Service) branchTokens(ctx context.Context, tx catalog.Tx, a access.Grant) (map[names.Role]string, error) {
	rows, err := tx.ListBranchTokens(ctx, a.Branch.ID)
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
			row, err = accounts.InsertToken(ctx, tx, db.InsertTokenParams{
				Kind: access.BranchToken, Name: a.Branch.Slug + " " + string(role), CreatedBy: a.Caller.ID(),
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
