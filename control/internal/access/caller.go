package access

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/input"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
	"axiomdb/netpolicy"
)

// The kinds of token.
const (
	UserToken    = "user"
	ServiceToken = "service"
	BranchToken  = "branch"
)

// Caller is a verified token and the address it came from. Only Authenticate makes one.
type Caller struct {
	Token       db.Token
	email, name string
	Admin       bool
	Addr        netip.Addr
	Now         time.Time // by the catalog's clock
	usedAt      time.Time // the token's last recorded use

	SessionID string  // if a console session stands for the token
	LinkID    *string // if a one-time link does
}

// Authenticate returns the caller of a token whose signature, session or link has been verified.
func Authenticate(ctx context.Context, queries *db.Queries, tokenID string, addr netip.Addr) (Caller, error) {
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
		Token: holder.Token, email: input.Or(holder.Email, ""), name: input.Or(holder.UserName, ""),
		Admin: input.Or(holder.Admin, false), Addr: addr.Unmap().WithZone(""), Now: holder.Now, usedAt: input.Or(holder.UsedAt, time.Time{}),
	}, nil
}

// again returns the caller with their token as it is now, if that still works.
func (c Caller) again(ctx context.Context, queries *db.Queries) (Caller, error) {
	fresh, err := Authenticate(ctx, queries, c.Token.ID, c.Addr)
	c.Token, c.Admin = fresh.Token, fresh.Admin
	return c, err
}

// LockGrants orders the making of tokens and passwords against the ending of access, until the transaction ends.
// Take it after the locks of projects and users.
func LockGrants(ctx context.Context, tx catalog.Tx) error {
	if err := tx.LockUntilCommit(ctx, "tokens"); err != nil {
		return fmt.Errorf("lock tokens: %w", err)
	}
	return nil
}

// BeginGrant is LockGrants for a caller who is to get a token or a password. Whoever ends
// the caller's access has either committed, and this fails, or will find what was made.
func (c Caller) BeginGrant(ctx context.Context, tx catalog.Tx) error {
	if err := LockGrants(ctx, tx); err != nil {
		return err
	}
	_, err := c.again(ctx, tx.Queries)
	return err
}

// NoteUse records where the token was last used, at most once a minute.
func (g *Guard) NoteUse(ctx context.Context, c Caller, application string) error {
	if c.Now.Sub(c.usedAt) < time.Minute {
		return nil
	}
	return g.Queries.NoteTokenUse(ctx, c.Token.ID, c.Addr, catalog.Storable(fault.Shorten(application)))
}

// HolderID says whose passwords and branch tokens the caller gets. It is nil for a branch token that is shared.
func (c Caller) HolderID() *string {
	if c.Token.Kind == BranchToken {
		return c.Token.HolderID
	}
	return new(c.ID())
}

// ID is the user's id or, for a token without a user, the token's.
func (c Caller) ID() string { return input.Or(c.Token.UserID, c.Token.ID) }

// TokenID tells apart the tokens of one user.
func (c Caller) TokenID() string { return c.Token.ID }

func (c Caller) Actor() audit.Actor { return audit.Actor{ID: c.ID(), Email: c.email, IP: c.Addr} }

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
	name := c.Token.Name
	if c.Token.Kind == UserToken {
		name = c.name
	}
	return Identity{
		ID: c.ID(), Kind: c.Token.Kind, Name: name, Admin: c.Admin, Email: c.email,
		UserID: c.Token.UserID, ProjectID: c.Token.ProjectID, BranchID: c.Token.BranchID, Role: c.Token.Role,
		TokenID: c.Token.ID, ExpiresAt: c.Token.ExpiresAt,
	}
}

// InConsole reports whether a session stands for the caller's token.
func (c Caller) InConsole() bool { return c.SessionID != "" }

// DatabaseRoles lists the roles whose credentials the caller may have, strongest first.
func (c Caller) DatabaseRoles() []names.Role {
	roles := names.Roles()
	if c.Token.Kind != BranchToken {
		return roles[:]
	}
	return roles[slices.Index(roles[:], names.Role(*c.Token.Role)):]
}

// CurrentIP is a caller's address, and the rule that would admit it.
type CurrentIP struct {
	IP            netip.Addr   `json:"ip"`
	SuggestedCIDR netip.Prefix `json:"suggested_cidr"`
}

// CurrentIP returns the address that the request came from.
func (c Caller) CurrentIP() CurrentIP {
	return CurrentIP{IP: c.Addr, SuggestedCIDR: netpolicy.HostPrefix(c.Addr)}
}
