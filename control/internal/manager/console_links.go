package manager

import (
	"context"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

const downloadLinkLife = time.Minute

// Link is the secret part of an address that a browser can open.
type Link struct {
	Code      string
	ExpiresAt time.Time
}

// CreateConsoleLink makes a link that signs one browser in as the caller's token.
func (m *Manager) CreateConsoleLink(ctx context.Context, c Caller) (Link, error) {
	if c.InConsole() {
		return Link{}, fault.New(fault.Forbidden, "a console session may not make a link to another: use a token")
	}
	var pass db.ConsolePass
	err := m.changePasses(ctx, c, func(tx catalog.Tx) (err error) {
		if pass, err = linkPass.issue(ctx, tx, c); err != nil {
			return err
		}
		return audit.Record(ctx, tx, c.actor(), subjectOfToken(c.token), audit.ConsoleLinkCreated{LinkID: pass.ID, TokenID: pass.TokenID, ExpiresAt: pass.ExpiresAt})
	})
	if err != nil {
		return Link{}, err
	}
	return Link{Code: m.secretOf(pass), ExpiresAt: pass.ExpiresAt}, nil
}

// ReplayConsoleLink shows an unused link again, to the token that it stands for.
func (m *Manager) ReplayConsoleLink(ctx context.Context, c Caller, earlier Outcome) (Link, error) {
	pass, err := m.queries.GetConsolePass(ctx, earlier.ResourceID)
	if err != nil && !catalog.IsNotFound(err) {
		return Link{}, fmt.Errorf("read link: %w", err)
	}
	if pass.TokenID != c.token.ID || c.InConsole() {
		return Link{}, fault.New(fault.InvalidState, "the link of this %s has been used, has expired or is another token's: use a new key", IdempotencyHeader)
	}
	return Link{Code: m.secretOf(pass), ExpiresAt: pass.ExpiresAt}, nil
}

// AuthenticateLink finds whom a link stands for. SignIn uses the link up.
func (m *Manager) AuthenticateLink(ctx context.Context, code string, addr netip.Addr) (Caller, error) {
	c, id, err := m.authenticatePass(ctx, linkPass, code, addr)
	c.linkID = &id
	return c, err
}

// CreateDownloadLink lets a browser save a backup by navigating to it, where it cannot send the CSRF token.
// The code takes that token's place, so it opens nothing without the session's cookie.
func (m *Manager) CreateDownloadLink(ctx context.Context, c Caller, backupID string) (Link, error) {
	_, backup, err := m.openBackup(ctx, c, backupID, downloadBackup)
	if err != nil {
		return Link{}, err
	}
	if !c.InConsole() {
		return Link{}, fault.New(fault.InvalidState, "only a console session needs a link: with a token, ask for the download itself")
	}
	if err := requireAvailable(backup, "downloaded"); err != nil {
		return Link{}, err
	}
	end := tokenExpiry(c.seenAt, downloadLinkLife)
	until := strconv.FormatInt(end.Unix(), 10)
	return Link{Code: until + "." + m.proof("download", c.sessionID, until, backupID), ExpiresAt: end}, nil
}

// AuthenticateDownload is AuthenticateSession for the download of one backup.
func (m *Manager) AuthenticateDownload(ctx context.Context, secret, code, backupID string, addr netip.Addr) (Caller, error) {
	c, id, err := m.authenticatePass(ctx, sessionPass, secret, addr)
	if err != nil {
		return Caller{}, err
	}
	until, proof, _ := strings.Cut(code, ".")
	end, _ := strconv.ParseInt(until, 10, 64) // What is no number has no proof either.
	if !m.proves(proof, "download", id, until, backupID) || c.seenAt.Unix() >= end {
		return Caller{}, fault.New(fault.Unauthorized, "this download link has expired or is another session's: start the download again in the console")
	}
	c.sessionID = id
	return c, nil
}
