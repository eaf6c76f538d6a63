package accounts

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"time"
	"unicode"

	"axiomdb/control/internal/access"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

const (
	signOnLife = 12 * time.Hour

	// bySignOn is the created_by of a token that stands for a sign-in through the provider.
	bySignOn = "sign-on"

	maxEmailLength = 254
)

// SignedOn reports whether the caller's token came from single sign-on.
func SignedOn(c access.Caller) bool { return c.Token.CreatedBy == bySignOn }

// Person is someone whose address an OpenID provider has verified.
type Person struct {
	Issuer, Subject, Email, Name string
	// MayJoin lets them in without having been added.
	MayJoin bool
	Addr    netip.Addr
}

// RefusedError says why someone is not signed in: Reason to the audit trail, and Message to them.
type RefusedError struct{ Reason, Message string }

func (r *RefusedError) Error() string { return r.Message }

// SignOn finds or adds the person's user, and makes the token of their sign-in. Its error may be a *RefusedError.
func SignOn(ctx context.Context, tx catalog.Tx, p Person) (db.Token, error) {
	if !usableEmail(p.Email) {
		return db.Token{}, &RefusedError{Reason: "unusable_email", Message: "the provider gave an address that cannot be used here: it must be a plain one, in ASCII, such as dev@example.com"}
	}
	if err := lockUserList(ctx, tx); err != nil {
		return db.Token{}, err
	}
	user, isNew, err := userOf(ctx, tx, p)
	if err != nil {
		return db.Token{}, err
	}
	var events []audit.Event
	if isNew {
		events = append(events, audit.UserCreated{UserID: user.ID, Email: user.Email})
	}
	if !strings.EqualFold(user.Email, p.Email) {
		events = append(events, audit.UserEmailChanged{UserID: user.ID, From: user.Email, To: p.Email})
		if user, err = tx.SetUserEmail(ctx, user.ID, p.Email); catalog.Violates(err, "users_email") {
			return db.Token{}, &RefusedError{Reason: "email_taken", Message: "your address has changed to " + p.Email + ", which another user has here: ask an admin to delete that user"}
		} else if err != nil {
			return db.Token{}, fmt.Errorf("change a user's address: %w", err)
		}
	}
	now, err := tx.Now(ctx)
	if err != nil {
		return db.Token{}, err
	}
	row, err := InsertToken(ctx, tx, db.InsertTokenParams{
		Kind: access.UserToken, Name: "single sign-on", UserID: &user.ID, CreatedBy: bySignOn, ExpiresAt: TokenExpiry(now, signOnLife),
	})
	if err != nil {
		return db.Token{}, fmt.Errorf("make a sign-in's token: %w", err)
	}
	for _, event := range append(events, audit.SignedOn{Issuer: p.Issuer, Subject: p.Subject, TokenID: row.ID, ExpiresAt: row.ExpiresAt}) {
		if err := audit.Record(ctx, tx, audit.Actor{ID: user.ID, Email: user.Email, IP: p.Addr}, audit.Subject{}, event); err != nil {
			return db.Token{}, err
		}
	}
	return row, nil
}

// usableEmail admits only ASCII, because other letters can turn into another user's in lower case.
// Nobody can receive mail at the first admin's address, so nobody's claim to it counts.
func usableEmail(email string) bool {
	return len(email) <= maxEmailLength && checkEmail(email) == nil && !strings.EqualFold(email, firstAdminEmail) &&
		!strings.ContainsFunc(email, func(r rune) bool { return r > unicode.MaxASCII })
}

// userOf goes by the subject. The address counts only until a user has a subject.
func userOf(ctx context.Context, tx catalog.Tx, p Person) (user db.User, isNew bool, err error) {
	user, err = tx.GetUserOfSubject(ctx, p.Issuer, p.Subject)
	if err != nil && !catalog.IsNotFound(err) {
		return user, false, fmt.Errorf("read a subject's user: %w", err)
	}
	known := err == nil
	if known && user.DeletedAt == nil {
		return user, false, nil
	}
	user, err = tx.GetUserByEmail(ctx, p.Email)
	if isNew = catalog.IsNotFound(err); isNew {
		user, err = join(ctx, tx, p, known)
	}
	if err != nil {
		return user, false, err
	}
	err = tx.TieUserToSubject(ctx, p.Issuer, p.Subject, user.ID)
	if catalog.Violates(err, "user_subjects_user_id_issuer_key") {
		err = &RefusedError{Reason: "other_subject", Message: p.Email + " is tied to another account at the provider: ask an admin to delete that user and add you"}
	}
	return user, isNew, err
}

func join(ctx context.Context, tx catalog.Tx, p Person, subjectDeleted bool) (db.User, error) {
	emailDeleted, err := tx.WasUserDeleted(ctx, p.Email)
	switch {
	case err != nil:
		return db.User{}, fmt.Errorf("read deleted users: %w", err)
	case subjectDeleted || emailDeleted:
		return db.User{}, &RefusedError{Reason: "deleted", Message: "your user has been deleted: ask an admin to add " + p.Email}
	case !p.MayJoin:
		return db.User{}, &RefusedError{Reason: "not_added", Message: "there is no user " + p.Email + ": ask an admin to add you"}
	}
	return tx.InsertUser(ctx, db.InsertUserParams{ID: names.UserID.New(), Email: p.Email, Name: p.Name})
}

// ShareSignOn makes a second token for the caller's sign-in, which ends when the first does.
func ShareSignOn(ctx context.Context, tx catalog.Tx, c access.Caller, name string) (db.Token, error) {
	if err := c.BeginGrant(ctx, tx); err != nil {
		return db.Token{}, err
	}
	row, err := InsertToken(ctx, tx, db.InsertTokenParams{
		Kind: access.UserToken, Name: name, UserID: c.Token.UserID, CreatedBy: bySignOn, ParentID: &c.Token.ID, ExpiresAt: c.Token.ExpiresAt,
	})
	if err != nil {
		return db.Token{}, fmt.Errorf("make a sign-in's token: %w", err)
	}
	return row, audit.Record(ctx, tx, c.Actor(), audit.Subject{}, audit.TokenEvent(row))
}
