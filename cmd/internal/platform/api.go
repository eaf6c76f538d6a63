package platform

import (
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"time"

	"axiomdb/cmd/internal/certs"
	"axiomdb/cmd/internal/datadir"
	"axiomdb/control"
)

func (p *Platform) startAPI(ctx context.Context) error {
	logger := p.config.Logger.With("part", "api")
	server, err := control.New(ctx, control.Config{
		Catalog:        p.databases.catalog,
		Key:            p.key,
		Endpoints:      p.endpoints(),
		CACertificate:  p.certificates.CA,
		Ready:          p.ready,
		Metrics:        p.metrics,
		TrustedProxies: p.config.TrustedProxies,
		Backups:        p.backups,
		ClusterURL:     p.databases.clusterURL,
		CertificateDir: p.dir.Path(),
		Host:           p.host,
		SignIn:         p.config.SignOn,
		Version:        p.config.Version,
		Warnings:       p.backupWarnings(),
		Logger:         logger,
	})
	if err != nil {
		return fmt.Errorf("start the API: %w", err)
	}
	keeper := tokenKeeper{dir: p.dir, renew: server.AdminToken, logger: logger}
	if err := keeper.refresh(ctx); err != nil {
		return err
	}
	p.life.run("admin token keeper", keeper.run)
	p.life.run("API", func(ctx context.Context) error { return server.Serve(ctx, p.securedAPIListener()) })
	return nil
}

// announceAPI lets axm on this machine find the API. The address is withdrawn before the port closes.
func (p *Platform) announceAPI(context.Context) (err error) {
	access := p.Access()
	address := datadir.Address{URL: access.URL, Dial: access.LocalAddr}
	if access.CAFile != "" {
		address.Trust = certs.CAFile
	} else if p.apiUsesTLS() {
		if address.Trust, err = filepath.Abs(p.config.TLSCert); err != nil {
			return err
		}
	}
	withdraw, err := p.dir.Announce(address)
	if err != nil {
		// A full disk must not keep the server down for the sake of a convenience.
		p.config.Logger.Warn("axm will not find this server without `axm login`", "error", err)
		return nil
	}
	p.life.onStop(func(context.Context) error { return withdraw() })
	return nil
}

// tokenCheckInterval is also how long a revoked admin.token waits for its successor.
const tokenCheckInterval = time.Minute

// tokenKeeper sees to it that admin.token always holds a token that works.
type tokenKeeper struct {
	dir *datadir.Dir
	// renew returns current if it has enough life left, else a new token.
	renew  func(ctx context.Context, current string) (string, error)
	logger *slog.Logger
}

func (k tokenKeeper) run(ctx context.Context) error {
	ticker := time.NewTicker(tokenCheckInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			if err := k.refresh(ctx); err != nil && ctx.Err() == nil {
				k.logger.Error("the admin token was not checked; trying again later", "error", err)
			}
		}
	}
}

func (k tokenKeeper) refresh(ctx context.Context) error {
	current, err := k.dir.AdminToken()
	if err != nil {
		return err
	}
	next, err := k.renew(ctx, current)
	if err != nil {
		return fmt.Errorf("renew the admin token: %w", err)
	}
	if next == current {
		return nil
	}
	if err := k.dir.SetAdminToken(next); err != nil {
		return err
	}
	k.logger.Info("wrote a new admin token", "file", k.dir.AdminTokenPath())
	return nil
}
