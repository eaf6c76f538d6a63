// Package accounts holds the rules of users, their tokens, teams and console sessions.
package accounts

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
	"axiomdb/control/internal/input"
	"axiomdb/control/internal/paging"
	"axiomdb/control/internal/token"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/duration"
	"axiomdb/internal/names"
)

const (
	TokenLife        = 90 * duration.Day
	longestTokenLife = duration.Year

	// The admin token and branch tokens get a successor once they have this little time left.
	TokenRenewal = 30 * duration.Day
)

// Service serves the routes of users and tokens.
type Service struct {
	Catalog *pgxpool.Pool
	Queries *db.Queries
	Cursors *paging.Cursors
	Guard   *access.Guard
	Signer  *token.Signer
}

// Token describes a token. Text is there only in the answer to its creation.
type Token struct {
	token.Description
	Text string `json:"token,omitempty"`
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
	paging.Request
	Kind      *string `json:"kind"`
	UserID    *string `json:"user_id"`
	ProjectID *string `json:"project_id"`
	Expired   bool    `json:"expired"`
}

// CreateToken makes a token that opens no more than the caller's, and for no longer.
func (s *Service) CreateToken(ctx context.Context, c access.Caller, request NewToken) (Token, error) {
	if err := request.check(); err != nil {
		return Token{}, err
	}
	var row db.Token
	issue := func(tx catalog.Tx, claims db.InsertTokenParams) (err error) {
		claims.Name = request.Name
		if claims.ExpiresAt, err = grantExpiry(c, claims.Kind, request.ExpiresIn); err != nil {
			return err
		}
		if row, err = GrantToken(ctx, tx, c, claims); err != nil {
			return err
		}
		return audit.Record(ctx, tx, c.Actor(), audit.AboutToken(row), audit.TokenEvent(row))
	}
	var err error
	if request.ProjectID != nil {
		err = s.Guard.ChangeProject(ctx, c, *request.ProjectID, access.ManageServiceTokens, func(tx catalog.Tx, _ access.Grant) error {
			return issue(tx, db.InsertTokenParams{Kind: access.ServiceToken, ProjectID: request.ProjectID, Role: request.Role})
		})
	} else {
		err = s.changeTokensOfUser(ctx, c, input.Or(request.UserID, c.ID()), func(tx catalog.Tx, user db.User) error {
			return issue(tx, db.InsertTokenParams{Kind: access.UserToken, UserID: &user.ID})
		})
	}
	if err != nil {
		return Token{}, err
	}
	return s.showToken(c, row), nil
}

func (r NewToken) check() error {
	switch {
	case strings.TrimSpace(r.Name) == "":
		return fault.Invalid("name", "name must hold more than white space")
	case r.ProjectID != nil && r.UserID != nil:
		return fault.Invalid("user_id", "give project_id for a service token or user_id for a user's, not both")
	case r.ProjectID != nil && r.Role == nil:
		return fault.Invalid("role", "a service token needs a role: viewer, developer, member, owner or ci")
	case r.ProjectID == nil && r.Role != nil:
		return fault.Invalid("project_id", "only a service token has a role: give its project_id too, or leave role out")
	}
	return nil
}

func (s *Service) changeTokensOfUser(ctx context.Context, c access.Caller, userID string, change func(catalog.Tx, db.User) error) error {
	err := c.RequireUser("make a token for a user")
	if err == nil && userID != c.ID() {
		err = c.RequireAdmin("make a token for another user")
	}
	if err != nil {
		return err
	}
	return catalog.InTx(ctx, s.Catalog, func(tx catalog.Tx) error {
		user, err := lockUser(ctx, tx, userID, "user_id")
		if err != nil {
			return err
		}
		return change(tx, user)
	})
}

// grantExpiry shortens the default life to the caller's own, and refuses a longer one that was asked for.
func grantExpiry(c access.Caller, kind string, expiresIn *string) (time.Time, error) {
	life := TokenLife
	if expiresIn != nil {
		var err error
		if life, err = duration.Parse(*expiresIn); err != nil {
			return time.Time{}, fault.Invalid("expires_in", "%v", err)
		}
		if life < time.Second || life > longestTokenLife {
			return time.Time{}, fault.Invalid("expires_in", "expires_in must be from 1s to %s", duration.Format(longestTokenLife))
		}
	}
	end := TokenExpiry(c.Now, life)
	switch {
	case mayGrantUntil(c, kind, end):
		return end, nil
	case expiresIn == nil:
		return c.Token.ExpiresAt, nil
	}
	return time.Time{}, fault.New(fault.Forbidden,
		"this token expires at %s and cannot make one that outlives it: shorten expires_in, leave it out, or ask the holder of admin.token",
		c.Token.ExpiresAt.Format(time.RFC3339)).At("expires_in")
}

// mayGrantUntil exempts the tokens that were made with the master key. Its holder has
// successors without end, and someone has to be able to give a user more time.
// A sign-in lasts only hours, and would make no service token of any use.
func mayGrantUntil(c access.Caller, kind string, end time.Time) bool {
	return c.Token.CreatedBy == audit.System().ID || SignedOn(c) && kind == access.ServiceToken || !end.After(c.Token.ExpiresAt)
}

// ListTokens returns the working tokens that the caller may revoke, oldest first.
func (s *Service) ListTokens(ctx context.Context, c access.Caller, filter TokenFilter) (paging.Page[Token], error) {
	p, err := s.Cursors.NewPager("tokens", filter.Request)
	if err != nil {
		return paging.Page[Token]{}, err
	}
	query := db.ListTokensParams{After: p.After, RowLimit: p.RowLimit(), Kind: filter.Kind, UserID: filter.UserID, ProjectID: filter.ProjectID, Expired: filter.Expired}
	if query.ProjectID == nil {
		query.ProjectID = c.Token.ProjectID
	}
	if query.ProjectID != nil {
		if _, err := s.Guard.OpenProject(ctx, c, *query.ProjectID, access.ManageServiceTokens); err != nil {
			return paging.Page[Token]{}, err
		}
	} else if !c.Admin {
		query.Manager = new(c.ID())
	}
	rows, err := s.Queries.ListTokens(ctx, query)
	if err != nil {
		return paging.Page[Token]{}, fmt.Errorf("list tokens: %w", err)
	}
	return paging.PageOf(p, rows, func(row db.Token) (Token, int64) { return describeToken(row), row.Seq }), nil
}

// GrantToken is InsertToken for a token that a caller makes, which then ends with the caller's access.
func GrantToken(ctx context.Context, tx catalog.Tx, c access.Caller, claims db.InsertTokenParams) (db.Token, error) {
	if err := c.BeginGrant(ctx, tx); err != nil {
		return db.Token{}, err
	}
	if claims.CreatedBy = c.ID(); claims.Kind != access.BranchToken { // That belongs to its holder, whichever of their tokens asked for it.
		claims.ParentID = &c.Token.ID
	}
	return InsertToken(ctx, tx, claims)
}

// InsertToken gives the token its id. The lock makes tokens commit in the order of their list.
func InsertToken(ctx context.Context, tx catalog.Tx, claims db.InsertTokenParams) (db.Token, error) {
	if err := access.LockGrants(ctx, tx); err != nil {
		return db.Token{}, err
	}
	claims.ID = names.TokenID.New()
	return tx.InsertToken(ctx, claims)
}

// TokenExpiry is in whole seconds, like the claim that repeats it.
func TokenExpiry(now time.Time, life time.Duration) time.Time {
	return now.Add(life + time.Second - 1).Truncate(time.Second)
}

// showToken adds the text, unless the token is revoked or c could not have made it.
func (s *Service) showToken(c access.Caller, row db.Token) Token {
	shown := describeToken(row)
	if row.RevokedAt == nil && mayGrantUntil(c, row.Kind, row.ExpiresAt) {
		shown.Text = s.Signer.Sign(row)
	}
	return shown
}

func describeToken(row db.Token) Token { return Token{Description: token.Describe(row)} }

// ReplayToken signs the token again, because the answer that showed it may have been lost.
func (s *Service) ReplayToken(ctx context.Context, c access.Caller, earlier idempotency.Outcome) (Token, error) {
	row, err := s.Queries.GetToken(ctx, earlier.ResourceID)
	if err != nil {
		return Token{}, idempotency.ReplayError(err, earlier)
	}
	if row.ProjectID != nil {
		_, err = s.Guard.OpenProject(ctx, c, *row.ProjectID, access.ManageServiceTokens)
	} else if *row.UserID != c.ID() {
		err = c.RequireAdmin("make a token for another user")
	}
	if err != nil {
		return Token{}, err
	}
	return s.showToken(c, row), nil
}
