package accounts

import (
	"context"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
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
func (s *Sessions) CreateConsoleLink(ctx context.Context, c access.Caller) (Link, error) {
	if c.InConsole() {
		return Link{}, fault.New(fault.Forbidden, "a console session may not make a link to another: use a token")
	}
	var login db.ConsolePass
	err := s.changeLogins(ctx, c, func(tx catalog.Tx) (err error) {
		if login, err = linkLogin.issue(ctx, tx, c); err != nil {
			return err
		}
		return audit.Record(ctx, tx, c.Actor(), audit.AboutToken(c.Token), audit.ConsoleLinkCreated{LinkID: login.ID, TokenID: login.TokenID, ExpiresAt: login.ExpiresAt})
	})
	if err != nil {
		return Link{}, err
	}
	return Link{Code: s.secretOf(login), ExpiresAt: login.ExpiresAt}, nil
}

// ReplayConsoleLink shows an unused link again, to the token that it stands for.
func (s *Sessions) ReplayConsoleLink(ctx context.Context, c access.Caller, earlier idempotency.Outcome) (Link, error) {
	login, err := s.Queries.GetConsolePass(ctx, earlier.ResourceID)
	if err != nil && !catalog.IsNotFound(err) {
		return Link{}, fmt.Errorf("read link: %w", err)
	}
	if login.TokenID != c.Token.ID || c.InConsole() {
		return Link{}, fault.New(fault.InvalidState, "the link of this %s has been used, has expired or is another token's: use a new key", idempotency.Header)
	}
	return Link{Code: s.secretOf(login), ExpiresAt: login.ExpiresAt}, nil
}

// AuthenticateLink finds whom a link stands for. SignIn uses the link up.
func (s *Sessions) AuthenticateLink(ctx context.Context, code string, addr netip.Addr) (access.Caller, error) {
	c, id, err := s.authenticateLogin(ctx, linkLogin, code, addr)
	c.LinkID = &id
	return c, err
}

// CreateDownloadLink lets a browser save a backup by navigating to it, where it cannot send the CSRF token.
// The code takes that token's place, so it opens nothing without the session's cookie.
func (s *Sessions) CreateDownloadLink(ctx context.Context, c access.Caller, backupID string) (Link, error) {
	_, backup, err := s.Guard.OpenBackup(ctx, c, backupID, access.DownloadBackup)
	if err != nil {
		return Link{}, err
	}
	if !c.InConsole() {
		return Link{}, fault.New(fault.InvalidState, "only a console session needs a link: with a token, ask for the download itself")
	}
	if err := access.RequireAvailable(backup, "downloaded"); err != nil {
		return Link{}, err
	}
	end := TokenExpiry(c.Now, downloadLinkLife)
	until := strconv.FormatInt(end.Unix(), 10)
	return Link{Code: until + "." + s.sign("download", c.SessionID, until, backupID), ExpiresAt: end}, nil
}

// AuthenticateDownload is AuthenticateSession for the download of one backup.
func (s *Sessions) AuthenticateDownload(ctx context.Context, secret, code, backupID string, addr netip.Addr) (access.Caller, error) {
	c, id, err := s.authenticateLogin(ctx, sessionLogin, secret, addr)
	if err != nil {
		return access.Caller{}, err
	}
	until, signature, _ := strings.Cut(code, ".")
	end, _ := strconv.ParseInt(until, 10, 64) // What is no number has no signature either.
	if !s.verify(signature, "download", id, until, backupID) || c.Now.Unix() >= end {
		return access.Caller{}, fault.New(fault.Unauthorized, "this download link has expired or is another session's: start the download again in the console")
	}
	c.SessionID = id
	return c, nil
}
