package accounts

import (
	"context"
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/duration"
	"axiomdb/internal/names"
	"axiomdb/internal/secrets"
)

// maxLogins bounds a token's sessions, and its unused links. One more ends the oldest.
const maxLogins = 50

// Sessions signs browsers in to the console, and makes its links.
type Sessions struct {
	Catalog *pgxpool.Pool
	Queries *db.Queries
	Guard   *access.Guard
	Key     *secrets.MasterKey
}

// loginKind is a way for a browser to act as a token without holding it: a session or a one-time link.
type loginKind struct {
	name    string
	prefix  names.Kind
	life    time.Duration
	refusal string
}

var (
	sessionLogin = loginKind{"session", names.SessionID, 7 * duration.Day, "this session has ended: sign in again"}
	linkLogin    = loginKind{"link", names.LinkID, 10 * time.Minute, "this link has been used, has expired or is incomplete: get a new one with axm console"}
)

func (k loginKind) refuse() error { return fault.New(fault.Unauthorized, "%s", k.refusal) }

func (s *Sessions) sign(purpose string, ids ...string) string {
	return base64.RawURLEncoding.EncodeToString(s.Key.ConsoleProof(purpose, ids...))
}

func (s *Sessions) verify(given, purpose string, ids ...string) bool {
	return subtle.ConstantTimeCompare([]byte(given), []byte(s.sign(purpose, ids...))) == 1
}

// secretOf cannot be worked out from the catalog alone.
func (s *Sessions) secretOf(login db.ConsolePass) string {
	return login.ID + "." + s.sign(login.Kind, login.ID)
}

// authenticateLogin checks the token as well, so a login ends with it.
func (s *Sessions) authenticateLogin(ctx context.Context, kind loginKind, secret string, addr netip.Addr) (c access.Caller, loginID string, err error) {
	id, signature, _ := strings.Cut(secret, ".")
	if !s.verify(signature, kind.name, id) {
		return access.Caller{}, "", kind.refuse()
	}
	login, err := s.Queries.GetConsolePass(ctx, id)
	if catalog.IsNotFound(err) {
		return access.Caller{}, "", kind.refuse()
	}
	if err != nil {
		return access.Caller{}, "", fmt.Errorf("read %s: %w", kind.name, err)
	}
	c, err = access.Authenticate(ctx, s.Queries, login.TokenID, addr)
	return c, id, err
}

// changeLogins runs change under the lock of the caller's logins, and that of the project whose trail gets the event.
func (s *Sessions) changeLogins(ctx context.Context, c access.Caller, change func(catalog.Tx) error) error {
	return catalog.InTx(ctx, s.Catalog, func(tx catalog.Tx) error {
		if id := c.Token.ProjectID; id != nil {
			if _, err := tx.LockProject(ctx, *id); err != nil {
				return access.LookupError(err, "project", *id)
			}
		}
		if err := tx.LockUntilCommit(ctx, "console/"+c.Token.ID); err != nil {
			return fmt.Errorf("lock sessions: %w", err)
		}
		if err := change(tx); err != nil {
			return err
		}
		// Each change clears away many old logins, so the table needs no sweeper. Coming last, it is part of no deadlock.
		return tx.PruneConsolePasses(ctx)
	})
}

func (k loginKind) issue(ctx context.Context, tx catalog.Tx, c access.Caller) (db.ConsolePass, error) {
	if err := tx.TrimConsolePasses(ctx, c.Token.ID, k.name, maxLogins-1); err != nil {
		return db.ConsolePass{}, fmt.Errorf("end the oldest %s: %w", k.name, err)
	}
	end := TokenExpiry(c.Now, k.life)
	if c.Token.ExpiresAt.Before(end) {
		end = c.Token.ExpiresAt
	}
	return tx.InsertConsolePass(ctx, db.InsertConsolePassParams{ID: k.prefix.New(), Kind: k.name, TokenID: c.Token.ID, ExpiresAt: end})
}

// Session is a browser's stay in the console. A request needs both of its secrets.
type Session struct {
	Secret    string    `json:"-"`
	CSRFToken string    `json:"csrf_token"`
	ExpiresAt time.Time `json:"expires_at"`
}

// SessionCookieName differs between installations, since a browser sends a host's cookies to all its ports.
func (s *Sessions) SessionCookieName() string {
	return "axiomdb_session_" + hex.EncodeToString(s.Key.ConsoleProof("cookie name")[:4])
}

// SignIn opens a session with the rights of the caller's token, and for no longer than that lasts.
func (s *Sessions) SignIn(ctx context.Context, c access.Caller) (Session, error) {
	var login db.ConsolePass
	err := s.changeLogins(ctx, c, func(tx catalog.Tx) (err error) {
		if c.LinkID != nil {
			if err := endLogin(ctx, tx, linkLogin, *c.LinkID); err != nil {
				return err
			}
		}
		if login, err = sessionLogin.issue(ctx, tx, c); err != nil {
			return err
		}
		return audit.Record(ctx, tx, c.Actor(), audit.AboutToken(c.Token),
			audit.ConsoleSignedIn{SessionID: login.ID, TokenID: login.TokenID, LinkID: c.LinkID, ExpiresAt: login.ExpiresAt})
	})
	if err != nil {
		return Session{}, err
	}
	return Session{Secret: s.secretOf(login), CSRFToken: s.sign("csrf", login.ID), ExpiresAt: login.ExpiresAt}, nil
}

// AuthenticateSession wants the CSRF token for reading too: any program on another port of the host can get the cookie.
func (s *Sessions) AuthenticateSession(ctx context.Context, secret, csrfToken string, addr netip.Addr) (access.Caller, error) {
	c, id, err := s.authenticateLogin(ctx, sessionLogin, secret, addr)
	if err != nil {
		return access.Caller{}, err
	}
	if !s.verify(csrfToken, "csrf", id) {
		return access.Caller{}, fault.New(fault.Unauthorized, "the session's cookie came without its X-CSRF-Token: sign in again")
	}
	c.SessionID = id
	return c, nil
}

// SignOut ends the caller's session. Its token stays.
func (s *Sessions) SignOut(ctx context.Context, c access.Caller) error {
	if !c.InConsole() {
		return fault.New(fault.Forbidden, "only a console session can sign out: to end a token, revoke it")
	}
	return s.changeLogins(ctx, c, func(tx catalog.Tx) error {
		if err := endLogin(ctx, tx, sessionLogin, c.SessionID); err != nil {
			return err
		}
		return audit.Record(ctx, tx, c.Actor(), audit.AboutToken(c.Token), audit.ConsoleSignedOut{SessionID: c.SessionID, TokenID: c.Token.ID})
	})
}

// endLogin refuses all but the first of the requests that race to end a login.
func endLogin(ctx context.Context, tx catalog.Tx, kind loginKind, id string) error {
	ended, err := tx.DeleteConsolePass(ctx, id)
	if err != nil {
		return fmt.Errorf("end %s: %w", kind.name, err)
	}
	if ended == 0 {
		return kind.refuse()
	}
	return nil
}
