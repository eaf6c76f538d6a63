package accounts

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

// Authenticate checks a token against the catalog, so a revocation counts at once.
func (s *Service) Authenticate(ctx context.Context, text string, addr netip.Addr) (access.Caller, error) {
	id, err := s.Signer.Verify(text)
	if err != nil {
		return access.Caller{}, fault.New(fault.Unauthorized, "the token is damaged or was not issued by this server: check that all of it was copied")
	}
	return access.Authenticate(ctx, s.Queries, id, addr)
}

const firstAdminEmail = "admin@localhost"

// AdminToken returns current if it is an admin's and not near its expiry. Otherwise it
// makes a token for the oldest admin, and that admin too if there is none.
// It checks no caller: holding the master key is the authority.
func (s *Service) AdminToken(ctx context.Context, current string) (string, error) {
	c, err := s.Authenticate(ctx, current, netip.Addr{})
	if _, refused := errors.AsType[*fault.Error](err); err != nil && !refused {
		return "", err
	}
	if c.Admin && c.Token.ExpiresAt.Sub(c.Now) > TokenRenewal {
		return current, nil
	}
	var row db.Token
	err = catalog.InTx(ctx, s.Catalog, func(tx catalog.Tx) error {
		admin, err := firstAdmin(ctx, tx)
		if err != nil {
			return err
		}
		now, err := tx.Now(ctx)
		if err != nil {
			return err
		}
		row, err = InsertToken(ctx, tx, db.InsertTokenParams{
			Kind: access.UserToken, Name: "admin token", UserID: &admin.ID, CreatedBy: audit.System().ID, ExpiresAt: TokenExpiry(now, TokenLife),
		})
		if err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.System(), audit.Subject{}, audit.TokenEvent(row))
	})
	if err != nil {
		return "", fmt.Errorf("make admin token: %w", err)
	}
	return s.Signer.Sign(row), nil
}

func firstAdmin(ctx context.Context, tx catalog.Tx) (db.User, error) {
	if err := lockUserList(ctx, tx); err != nil {
		return db.User{}, err
	}
	admin, err := tx.GetFirstAdmin(ctx)
	if !catalog.IsNotFound(err) {
		return admin, err
	}
	admin, err = tx.InsertUser(ctx, db.InsertUserParams{ID: names.UserID.New(), Email: firstAdminEmail, Name: "Admin", Admin: true})
	if err != nil {
		return db.User{}, err
	}
	return admin, audit.Record(ctx, tx, audit.System(), audit.Subject{}, audit.UserCreated{UserID: admin.ID, Email: admin.Email, Admin: true})
}
