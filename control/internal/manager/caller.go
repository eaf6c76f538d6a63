package manager

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

// The kinds of token.
const (
	userToken    = "user"
	serviceToken = "service"
	branchToken  = "branch"
)

// Caller is a verified token and the address it came from. Only the Authenticate methods make one.
type Caller struct {
	token       db.Token
	email, name string
	admin       bool
	addr        netip.Addr
	seenAt      time.Time // by the catalog's clock

	sessionID string  // if a console session stands for the token
	linkID    *string // if a one-time link does
}

// Authenticate checks a token against the catalog, so a revocation counts at once.
func (m *Manager) Authenticate(ctx context.Context, text string, addr netip.Addr) (Caller, error) {
	id, err := m.signer.Verify(text)
	if err != nil {
		return Caller{}, fault.New(fault.Unauthorized, "the token is damaged or was not issued by this server: check that all of it was copied")
	}
	return authenticate(ctx, m.queries, id, addr)
}

func authenticate(ctx context.Context, queries *db.Queries, tokenID string, addr netip.Addr) (Caller, error) {
	holder, err := queries.GetTokenHolder(ctx, tokenID)
	switch {
	case catalog.IsNotFound(err) || holder.Token.RevokedAt != nil || holder.UserDeleted:
		return Caller{}, fault.New(fault.Unauthorized, "the token has been revoked: get a new one")
	case err != nil:
		return Caller{}, fmt.Errorf("read token: %w", err)
	case !holder.Token.ExpiresAt.After(holder.Now):
		return Caller{}, fault.New(fault.Unauthorized, "the token expired at %s: get a new one", holder.Token.ExpiresAt.Format(time.RFC3339))
	}
	return Caller{
		token: holder.Token, email: valueOr(holder.Email, ""), name: valueOr(holder.UserName, ""),
		admin: valueOr(holder.Admin, false), addr: addr.Unmap().WithZone(""), seenAt: holder.Now,
	}, nil
}

// ID is the user's id or, for a token without a user, the token's.
func (c Caller) ID() string { return valueOr(c.token.UserID, c.token.ID) }

// TokenID tells apart the tokens of one user.
func (c Caller) TokenID() string { return c.token.ID }

func (c Caller) actor() audit.Actor { return audit.Actor{ID: c.ID(), Email: c.email, IP: c.addr} }

// Identity says who a caller is.
type Identity struct {
	ID        string    `json:"id"`
	Kind      string    `json:"kind"`
	Name      string    `json:"name"`
	Admin     bool      `json:"admin"`
	Email     string    `json:"email,omitempty"`
	UserID    *string   `json:"user_id,omitempty"`
	ProjectID *string   `json:"project_id,omitempty"`
	BranchID  *string   `json:"branch_id,omitempty"`
	Role      *string   `json:"role,omitempty"`
	TokenID   string    `json:"token_id"`
	ExpiresAt time.Time `json:"expires_at"`
}

// Identity describes the caller to themselves.
func (c Caller) Identity() Identity {
	name := c.token.Name
	if c.token.Kind == userToken {
		name = c.name
	}
	return Identity{
		ID: c.ID(), Kind: c.token.Kind, Name: name, Admin: c.admin, Email: c.email,
		UserID: c.token.UserID, ProjectID: c.token.ProjectID, BranchID: c.token.BranchID, Role: c.token.Role,
		TokenID: c.token.ID, ExpiresAt: c.token.ExpiresAt,
	}
}
