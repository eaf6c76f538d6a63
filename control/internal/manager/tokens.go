package manager

import (
	"context"
	"fmt"
	"strings"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/duration"
	"axiomdb/internal/names"
)

const (
	tokenLife        = 90 * duration.Day
	longestTokenLife = duration.Year

	// The admin token and branch tokens get a successor once they have this little time left.
	tokenRenewal = 30 * duration.Day
)

// Token describes a token. Text is there only in the answer to its creation.
type Token struct {
	ID        string     `json:"id"`
	Kind      string     `json:"kind"`
	Name      string     `json:"name"`
	UserID    *string    `json:"user_id,omitempty"`
	ProjectID *string    `json:"project_id,omitempty"`
	BranchID  *string    `json:"branch_id,omitempty"`
	Role      *string    `json:"role,omitempty"`
	CreatedBy string     `json:"created_by"`
	CreatedAt time.Time  `json:"created_at"`
	ExpiresAt time.Time  `json:"expires_at"`
	RevokedAt *time.Time `json:"revoked_at"`
	Text      string     `json:"token,omitempty"`
}

// NewToken is a request for a service token if it names a project, and otherwise for a user's.
type NewToken struct {
	Name      string  `json:"name"`
	ExpiresIn *string `json:"expires_in"`
	ProjectID *string `json:"project_id"`
	Role      *string `json:"role"`
	UserID    *string `json:"user_id"`
}

// TokenFilter selects tokens. Branch tokens are listed only if Kind asks for them.
type TokenFilter struct {
	PageRequest
	Kind      *string `json:"kind"`
	UserID    *string `json:"user_id"`
	ProjectID *string `json:"project_id"`
}

// CreateToken makes a token that opens no more than the caller's, and for no longer.
func (m *Manager) CreateToken(ctx context.Context, c Caller, request NewToken) (Token, error) {
	if err := request.check(); err != nil {
		return Token{}, err
	}
	var row db.Token
	issue := func(tx catalog.Tx, claims db.InsertTokenParams) (err error) {
		claims.Name, claims.CreatedBy = request.Name, c.ID()
		if claims.ExpiresAt, err = c.grantExpiry(request.ExpiresIn); err != nil {
			return err
		}
		if row, err = insertToken(ctx, tx, claims); err != nil {
			return err
		}
		return audit.Record(ctx, tx, c.actor(), subjectOfToken(row), tokenEvent(row))
	}
	var err error
	if request.ProjectID != nil {
		err = m.changeProject(ctx, c, *request.ProjectID, manageServiceTokens, func(tx catalog.Tx, _ access) error {
			return issue(tx, db.InsertTokenParams{Kind: serviceToken, ProjectID: request.ProjectID, Role: request.Role})
		})
	} else {
		err = m.changeTokensOfUser(ctx, c, valueOr(request.UserID, c.ID()), func(tx catalog.Tx, user db.User) error {
			return issue(tx, db.InsertTokenParams{Kind: userToken, UserID: &user.ID})
		})
	}
	if err != nil {
		return Token{}, err
	}
	return m.showToken(c, row), nil
}

func (r NewToken) check() error {
	switch {
	case strings.TrimSpace(r.Name) == "":
		return fault.Invalid("name", "name must hold more than white space")
	case r.ProjectID != nil && r.UserID != nil:
		return fault.Invalid("user_id", "give project_id for a service token or user_id for a user's, not both")
	case r.ProjectID != nil && r.Role == nil:
		return fault.Invalid("role", "a service token needs a role: viewer, member, owner or ci")
	case r.ProjectID == nil && r.Role != nil:
		return fault.Invalid("project_id", "only a service token has a role: give its project_id too, or leave role out")
	}
	return nil
}

func (m *Manager) changeTokensOfUser(ctx context.Context, c Caller, userID string, change func(catalog.Tx, db.User) error) error {
	err := c.requireUser("make a token for a user")
	if err == nil && userID != c.ID() {
		err = c.RequireAdmin("make a token for another user")
	}
	if err != nil {
		return err
	}
	return catalog.InTx(ctx, m.pool, func(tx catalog.Tx) error {
		user, err := holdUser(ctx, tx, userID, "user_id")
		if err != nil {
			return err
		}
		return change(tx, user)
	})
}

// grantExpiry shortens the default life to the caller's own, and refuses a longer one that was asked for.
func (c Caller) grantExpiry(expiresIn *string) (time.Time, error) {
	life := tokenLife
	if expiresIn != nil {
		var err error
		if life, err = duration.Parse(*expiresIn); err != nil {
			return time.Time{}, fault.Invalid("expires_in", "%v", err)
		}
		if life < time.Second || life > longestTokenLife {
			return time.Time{}, fault.Invalid("expires_in", "expires_in must be from 1s to %s", duration.Format(longestTokenLife))
		}
	}
	end := tokenExpiry(c.seenAt, life)
	switch {
	case c.mayGrantUntil(end):
		return end, nil
	case expiresIn == nil:
		return c.token.ExpiresAt, nil
	}
	return time.Time{}, fault.New(fault.Forbidden,
		"this token expires at %s and cannot make one that outlives it: shorten expires_in, leave it out, or ask the holder of admin.token",
		c.token.ExpiresAt.Format(time.RFC3339)).At("expires_in")
}

// mayGrantUntil exempts the tokens that were made with the master key. Its holder has
// successors without end, and someone has to be able to give a user more time.
func (c Caller) mayGrantUntil(end time.Time) bool {
	return c.token.CreatedBy == audit.System().ID || !end.After(c.token.ExpiresAt)
}

// ListTokens returns the working tokens that the caller may revoke, oldest first.
func (m *Manager) ListTokens(ctx context.Context, c Caller, filter TokenFilter) (Page[Token], error) {
	p, err := m.newPager("tokens", filter.PageRequest)
	if err != nil {
		return Page[Token]{}, err
	}
	query := db.ListTokensParams{After: p.after, RowLimit: p.rowLimit(), Kind: filter.Kind, UserID: filter.UserID, ProjectID: filter.ProjectID}
	if query.ProjectID == nil {
		query.ProjectID = c.token.ProjectID
	}
	if query.ProjectID != nil {
		if _, err := m.openProject(ctx, c, *query.ProjectID, manageServiceTokens); err != nil {
			return Page[Token]{}, err
		}
	} else if !c.admin {
		query.Manager = new(c.ID())
	}
	rows, err := m.queries.ListTokens(ctx, query)
	if err != nil {
		return Page[Token]{}, fmt.Errorf("list tokens: %w", err)
	}
	return pageOf(p, rows, func(row db.Token) (Token, int64) { return describeToken(row), row.Seq }), nil
}

// RevokeToken stops a token from its next request on. Revoking it again changes nothing.
func (m *Manager) RevokeToken(ctx context.Context, c Caller, id string) (Token, error) {
	var row db.Token
	err := catalog.InTx(ctx, m.pool, func(tx catalog.Tx) (err error) {
		if row, err = tx.GetToken(ctx, id); err != nil {
			return lookupError(err, "token", id)
		}
		if err := c.enterToRevoke(ctx, tx, row); err != nil {
			return err
		}
		if row, err = tx.RevokeToken(ctx, id); catalog.IsNotFound(err) {
			row, err = tx.GetToken(ctx, id)
			return err
		}
		if err != nil {
			return fmt.Errorf("revoke %s: %w", id, err)
		}
		return audit.Record(ctx, tx, c.actor(), subjectOfToken(row), audit.TokenRevoked(tokenEvent(row)))
	})
	return describeToken(row), err
}

// enterToRevoke takes the project's lock in any status, so that a leaked token can always be stopped.
// A service token may revoke itself; a branch token, which a whole team shares, may not.
func (c Caller) enterToRevoke(ctx context.Context, tx catalog.Tx, row db.Token) error {
	if row.Kind == userToken {
		if !c.admin && *row.UserID != c.ID() {
			return notFound("token", row.ID)
		}
		return nil
	}
	a, err := enter(ctx, tx.Queries, tx.LockProject, c, *row.ProjectID)
	if err != nil || row.Kind == serviceToken && row.ID == c.token.ID {
		return err
	}
	return a.check(manageServiceTokens, "token", row.ID)
}

// insertToken gives the token its id. The lock makes tokens commit in the order of their list.
func insertToken(ctx context.Context, tx catalog.Tx, claims db.InsertTokenParams) (db.Token, error) {
	if err := tx.LockUntilCommit(ctx, "tokens"); err != nil {
		return db.Token{}, fmt.Errorf("lock tokens: %w", err)
	}
	claims.ID = names.TokenID.New()
	return tx.InsertToken(ctx, claims)
}

// tokenExpiry is in whole seconds, like the claim that repeats it.
func tokenExpiry(now time.Time, life time.Duration) time.Time {
	return now.Add(life + time.Second - 1).Truncate(time.Second)
}

// showToken adds the text, unless the token is revoked or c could not have made it.
func (m *Manager) showToken(c Caller, row db.Token) Token {
	token := describeToken(row)
	if row.RevokedAt == nil && c.mayGrantUntil(row.ExpiresAt) {
		token.Text = m.signer.Sign(row)
	}
	return token
}

func describeToken(row db.Token) Token {
	return Token{
		ID: row.ID, Kind: row.Kind, Name: row.Name, UserID: row.UserID, ProjectID: row.ProjectID, BranchID: row.BranchID, Role: row.Role,
		CreatedBy: row.CreatedBy, CreatedAt: row.CreatedAt, ExpiresAt: row.ExpiresAt, RevokedAt: row.RevokedAt,
	}
}

func subjectOfToken(row db.Token) audit.Subject {
	return audit.Subject{ProjectID: valueOr(row.ProjectID, ""), BranchID: valueOr(row.BranchID, "")}
}

func tokenEvent(row db.Token) audit.TokenCreated {
	return audit.TokenCreated{TokenID: row.ID, Kind: row.Kind, Name: row.Name, UserID: row.UserID, Role: row.Role, ExpiresAt: row.ExpiresAt}
}
