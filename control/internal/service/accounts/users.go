package accounts

import (
	"context"
	"fmt"
	"net/mail"
	"strings"
	"time"
	"unicode"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
	"axiomdb/control/internal/paging"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

// User is a person who can hold tokens and be on teams.
type User struct {
	ID        string    `json:"id"`
	Email     string    `json:"email"`
	Name      string    `json:"name"`
	Admin     bool      `json:"admin"`
	Status    string    `json:"status"`
	CreatedAt time.Time `json:"created_at"`
}

// NewUser is a request for a user.
type NewUser struct {
	Email string `json:"email"`
	Name  string `json:"name"`
	Admin bool   `json:"admin"`
}

// CreatedUser is a new user with their first token.
type CreatedUser struct {
	User
	Token          string    `json:"token,omitempty"`
	TokenID        string    `json:"token_id"`
	TokenExpiresAt time.Time `json:"token_expires_at"`
}

// CreateUser adds a user.
func (s *Service) CreateUser(ctx context.Context, c access.Caller, request NewUser) (CreatedUser, error) {
	if err := c.RequireAdmin("add users"); err != nil {
		return CreatedUser{}, err
	}
	if err := checkEmail(request.Email); err != nil {
		return CreatedUser{}, err
	}
	expiry, err := grantExpiry(c, access.UserToken, nil)
	if err != nil {
		return CreatedUser{}, err
	}
	var created CreatedUser
	err = catalog.InTx(ctx, s.Catalog, func(tx catalog.Tx) error {
		if err := lockUserList(ctx, tx); err != nil {
			return err
		}
		user, err := tx.InsertUser(ctx, db.InsertUserParams{ID: names.UserID.New(), Email: request.Email, Name: request.Name, Admin: request.Admin})
		if catalog.Violates(err, "users_email") {
			return fault.New(fault.NameTaken, "there is a user %s already: to give them a token, use axm tokens create --user, or POST /v1/tokens with their user_id", fault.Quote(request.Email)).At("email")
		}
		if err != nil {
			return fmt.Errorf("add user: %w", err)
		}
		first, err := GrantToken(ctx, tx, c, db.InsertTokenParams{Kind: access.UserToken, Name: "first token", UserID: &user.ID, ExpiresAt: expiry})
		if err != nil {
			return fmt.Errorf("make first token: %w", err)
		}
		created = s.showUser(c, user, first)
		return audit.Record(ctx, tx, c.Actor(), audit.Subject{}, audit.UserCreated{UserID: user.ID, Email: user.Email, Admin: user.Admin})
	})
	return created, err
}

// checkEmail also refuses characters that do not show, with which one address could pass for another.
func checkEmail(email string) error {
	parsed, err := mail.ParseAddress(email)
	if err != nil || parsed.Address != email || strings.ContainsFunc(email, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return fault.Invalid("email", "email must be an address and nothing else, such as dev@example.com, not %s", fault.Quote(email))
	}
	return nil
}

// ListUsers returns the users, oldest first.
func (s *Service) ListUsers(ctx context.Context, c access.Caller, request paging.Request) (paging.Page[User], error) {
	if err := c.RequireAdmin("list users"); err != nil {
		return paging.Page[User]{}, err
	}
	p, err := s.Cursors.NewPager("users", request)
	if err != nil {
		return paging.Page[User]{}, err
	}
	rows, err := s.Queries.ListUsers(ctx, p.After, p.RowLimit())
	if err != nil {
		return paging.Page[User]{}, fmt.Errorf("list users: %w", err)
	}
	return paging.PageOf(p, rows, func(row db.User) (User, int64) { return describeUser(row), row.Seq }), nil
}

// lockUserList makes users commit in the order of their list, and the count of admins exact.
func lockUserList(ctx context.Context, tx catalog.Tx) error {
	if err := tx.LockUntilCommit(ctx, "users"); err != nil {
		return fmt.Errorf("lock users: %w", err)
	}
	return nil
}

// lockUser keeps a user from being deleted until the transaction ends.
func lockUser(ctx context.Context, tx catalog.Tx, id, field string) (db.User, error) {
	user, err := tx.ShareUser(ctx, id)
	return user, userError(err, id, field)
}

func userError(err error, asked, field string) error {
	switch {
	case catalog.IsNotFound(err):
		return fault.New(fault.NotFound, "there is no user %s: check the spelling, or have an admin add them with axm users create or POST /v1/users", fault.Quote(asked)).At(field)
	case err != nil:
		return fmt.Errorf("read user: %w", err)
	}
	return nil
}

func (s *Service) showUser(c access.Caller, user db.User, first db.Token) CreatedUser {
	return CreatedUser{User: describeUser(user), Token: s.showToken(c, first).Text, TokenID: first.ID, TokenExpiresAt: first.ExpiresAt}
}

func describeUser(row db.User) User {
	user := User{ID: row.ID, Email: row.Email, Name: row.Name, Admin: row.Admin, Status: catalog.Active, CreatedAt: row.CreatedAt}
	if row.DeletedAt != nil {
		user.Status = catalog.Deleted
	}
	return user
}

// ReplayUser returns the user that was added, with their first token.
func (s *Service) ReplayUser(ctx context.Context, c access.Caller, earlier idempotency.Outcome) (CreatedUser, error) {
	if err := c.RequireAdmin("add users"); err != nil {
		return CreatedUser{}, err
	}
	user, err := s.Queries.GetUser(ctx, earlier.ResourceID)
	if err != nil {
		return CreatedUser{}, idempotency.ReplayError(err, earlier)
	}
	first, err := s.Queries.GetFirstTokenOfUser(ctx, user.ID)
	if err != nil {
		return CreatedUser{}, idempotency.ReplayError(err, earlier)
	}
	return s.showUser(c, user, first), nil
}
