package manager

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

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
func (m *Manager) GetCredentials(ctx context.Context, c Caller, branchID string) (Credentials, error) {
	var credentials Credentials
	err := m.changeBranch(ctx, c, branchID, readCredentials, func(tx catalog.Tx, a access) (err error) {
		if a.branch.Status != catalog.Active {
			return fault.New(fault.InvalidState, "branch %s is %s, and only an active branch has credentials that work", a.branch.Slug, a.branch.Status)
		}
		if credentials, err = m.describeCredentials(ctx, tx, a); err != nil {
			return err
		}
		event := audit.CredentialsViewed{Slug: a.branch.Slug}
		for _, role := range c.databaseRoles() {
			event.Roles = append(event.Roles, string(role))
		}
		return a.record(ctx, tx, event)
	})
	return credentials, err
}

// databaseRoles lists the roles whose credentials the caller may have, strongest first.
func (c Caller) databaseRoles() []names.Role {
	roles := names.Roles()
	if c.token.Kind != branchToken {
		return roles[:]
	}
	return roles[slices.Index(roles[:], names.Role(*c.token.Role)):]
}

func (m *Manager) insertPasswords(ctx context.Context, tx catalog.Tx, project names.Project, branch db.Branch) error {
	for _, role := range names.Roles() {
		if err := m.insertPassword(ctx, tx, project, branch, role); err != nil {
			return err
		}
	}
	return nil
}

func (m *Manager) insertPassword(ctx context.Context, tx catalog.Tx, project names.Project, branch db.Branch, role names.Role) error {
	sealed := m.key.SealCredential(m.key.NewCredential(project.Role(role)), branch.ID, string(role))
	err := tx.InsertCredential(ctx, db.InsertCredentialParams{ProjectID: branch.ProjectID, BranchID: branch.ID, Role: string(role), Sealed: sealed})
	if err != nil {
		return fmt.Errorf("store password of %s: %w", project.Role(role), err)
	}
	return nil
}

// describeCredentials shows a branch token that has been replaced nothing that replaces it.
func (m *Manager) describeCredentials(ctx context.Context, tx catalog.Tx, a access) (Credentials, error) {
	// A rotation may have committed while this request waited for the project's lock.
	var err error
	if a.caller.token.Kind == branchToken {
		if a.caller, err = authenticate(ctx, tx.Queries, a.caller.token.ID, a.caller.addr); err != nil {
			return Credentials{}, err
		}
	}
	stored, err := tx.ListCurrentCredentials(ctx, a.branch.ID, a.caller.token.RotatedAt)
	if err != nil {
		return Credentials{}, fmt.Errorf("read passwords of %s: %w", a.branch.ID, err)
	}
	urls := map[names.Role]string{}
	for _, row := range stored {
		role := names.Role(row.Role)
		if !slices.Contains(a.caller.databaseRoles(), role) {
			continue
		}
		credential, err := m.key.OpenCredential(row.Sealed, a.branch.ID, row.Role)
		if err != nil {
			return Credentials{}, err
		}
		urls[role] = m.connectionURL(a, role, credential.Password)
	}
	applicationRole := names.ReadWrite
	if urls[applicationRole] == "" {
		applicationRole = names.ReadOnly
	}
	tokens, err := m.branchTokens(ctx, tx, a)
	return Credentials{
		BranchID: a.branch.ID, Slug: a.branch.Slug, DatabaseName: a.branch.DatabaseName, Role: a.names().Role(applicationRole),
		DatabaseURL: urls[names.ReadWrite], DirectURL: urls[names.Owner], ReadonlyURL: urls[names.ReadOnly], Tokens: tokens,
	}, err
}

func (m *Manager) connectionURL(a access, role names.Role, password string) string {
	port := m.endpoints.PooledPort
	if role == names.Owner {
		port = m.endpoints.DirectPort
	}
	address := url.URL{
		Scheme: "postgresql", User: url.UserPassword(a.names().Role(role), password),
		Host: net.JoinHostPort(m.endpoints.Host, strconv.Itoa(port)), Path: "/" + a.branch.DatabaseName, RawQuery: "sslmode=require",
	}
	return address.String()
}
