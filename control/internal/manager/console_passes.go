package manager

import (
	"context"
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/duration"
	"axiomdb/internal/names"
)

// maxPasses bounds a token's sessions, and its unused links. One more ends the oldest.
const maxPasses = 50

// passKind is a way for a browser to act as a token without holding it.
type passKind struct {
	name    string
	prefix  names.Kind
	life    time.Duration
	refusal string
}

var (
	sessionPass = passKind{"session", names.SessionID, 7 * duration.Day, "this session has ended: sign in again"}
	linkPass    = passKind{"link", names.LinkID, 10 * time.Minute, "this link has been used, has expired or is incomplete: get a new one with axm console"}
)

func (k passKind) refuse() error { return fault.New(fault.Unauthorized, "%s", k.refusal) }

func (m *Manager) proof(purpose string, ids ...string) string {
	return base64.RawURLEncoding.EncodeToString(m.key.ConsoleProof(purpose, ids...))
}

func (m *Manager) proves(given, purpose string, ids ...string) bool {
	return subtle.ConstantTimeCompare([]byte(given), []byte(m.proof(purpose, ids...))) == 1
}

// secretOf cannot be worked out from the catalog alone.
func (m *Manager) secretOf(pass db.ConsolePass) string {
	return pass.ID + "." + m.proof(pass.Kind, pass.ID)
}

// authenticatePass checks the token as well, so a pass ends with it.
func (m *Manager) authenticatePass(ctx context.Context, kind passKind, secret string, addr netip.Addr) (c Caller, passID string, err error) {
	id, proof, _ := strings.Cut(secret, ".")
	if !m.proves(proof, kind.name, id) {
		return Caller{}, "", kind.refuse()
	}
	pass, err := m.queries.GetConsolePass(ctx, id)
	if catalog.IsNotFound(err) {
		return Caller{}, "", kind.refuse()
	}
	if err != nil {
		return Caller{}, "", fmt.Errorf("read %s: %w", kind.name, err)
	}
	c, err = authenticate(ctx, m.queries, pass.TokenID, addr)
	return c, id, err
}

// changePasses runs change under the lock of the caller's passes, and that of the project whose trail gets the event.
func (m *Manager) changePasses(ctx context.Context, c Caller, change func(catalog.Tx) error) error {
	return catalog.InTx(ctx, m.pool, func(tx catalog.Tx) error {
		if id := c.token.ProjectID; id != nil {
			if _, err := tx.LockProject(ctx, *id); err != nil {
				return lookupError(err, "project", *id)
			}
		}
		if err := tx.LockUntilCommit(ctx, "console/"+c.token.ID); err != nil {
			return fmt.Errorf("lock sessions: %w", err)
		}
		if err := change(tx); err != nil {
			return err
		}
		// Each change clears away many old passes, so the table needs no sweeper. Coming last, it is part of no deadlock.
		return tx.PruneConsolePasses(ctx)
	})
}

func (k passKind) issue(ctx context.Context, tx catalog.Tx, c Caller) (db.ConsolePass, error) {
	if err := tx.TrimConsolePasses(ctx, c.token.ID, k.name, maxPasses-1); err != nil {
		return db.ConsolePass{}, fmt.Errorf("end the oldest %s: %w", k.name, err)
	}
	end := tokenExpiry(c.seenAt, k.life)
	if c.token.ExpiresAt.Before(end) {
		end = c.token.ExpiresAt
	}
	return tx.InsertConsolePass(ctx, db.InsertConsolePassParams{ID: k.prefix.New(), Kind: k.name, TokenID: c.token.ID, ExpiresAt: end})
}
