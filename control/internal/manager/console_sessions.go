package manager

import (
	"context"
	"encoding/hex"
	"fmt"
	"net/netip"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

// Session is a browser's stay in the console. A request needs both of its secrets.
type Session struct {
	Secret    string    `json:"-"`
	CSRFToken string    `json:"csrf_token"`
	ExpiresAt time.Time `json:"expires_at"`
}

// InConsole reports whether a session stands for the caller's token.
func (c Caller) InConsole() bool { return c.sessionID != "" }

// SessionCookieName differs between installations, since a browser sends a host's cookies to all its ports.
func (m *Manager) SessionCookieName() string {
	return "axiomdb_session_" + hex.EncodeToString(m.key.ConsoleProof("cookie name")[:4])
}

// SignIn opens a session with the rights of the caller's token, and for no longer than that lasts.
func (m *Manager) SignIn(ctx context.Context, c Caller) (Session, error) {
	var pass db.ConsolePass
	err := m.changePasses(ctx, c, func(tx catalog.Tx) (err error) {
		if c.linkID != nil {
			if err := endPass(ctx, tx, linkPass, *c.linkID); err != nil {
				return err
			}
		}
		if pass, err = sessionPass.issue(ctx, tx, c); err != nil {
			return err
		}
		return audit.Record(ctx, tx, c.actor(), subjectOfToken(c.token),
			audit.ConsoleSignedIn{SessionID: pass.ID, TokenID: pass.TokenID, LinkID: c.linkID, ExpiresAt: pass.ExpiresAt})
	})
	if err != nil {
		return Session{}, err
	}
	return Session{Secret: m.secretOf(pass), CSRFToken: m.proof("csrf", pass.ID), ExpiresAt: pass.ExpiresAt}, nil
}

// AuthenticateSession wants the CSRF token for reading too: any program on another port of the host can get the cookie.
func (m *Manager) AuthenticateSession(ctx context.Context, secret, csrfToken string, addr netip.Addr) (Caller, error) {
	c, id, err := m.authenticatePass(ctx, sessionPass, secret, addr)
	if err != nil {
		return Caller{}, err
	}
	if !m.proves(csrfToken, "csrf", id) {
		return Caller{}, fault.New(fault.Unauthorized, "the session's cookie came without its X-CSRF-Token: sign in again")
	}
	c.sessionID = id
	return c, nil
}

// SignOut ends the caller's session. Its token stays.
func (m *Manager) SignOut(ctx context.Context, c Caller) error {
	if !c.InConsole() {
		return fault.New(fault.Forbidden, "only a console session can sign out: to end a token, revoke it")
	}
	return m.changePasses(ctx, c, func(tx catalog.Tx) error {
		if err := endPass(ctx, tx, sessionPass, c.sessionID); err != nil {
			return err
		}
		return audit.Record(ctx, tx, c.actor(), subjectOfToken(c.token), audit.ConsoleSignedOut{SessionID: c.sessionID, TokenID: c.token.ID})
	})
}

// endPass refuses all but the first of the requests that race to end a pass.
func endPass(ctx context.Context, tx catalog.Tx, kind passKind, id string) error {
	ended, err := tx.DeleteConsolePass(ctx, id)
	if err != nil {
		return fmt.Errorf("end %s: %w", kind.name, err)
	}
	if ended == 0 {
		return kind.refuse()
	}
	return nil
}
