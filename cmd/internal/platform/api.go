package platform

import (
	"context"
	"fmt"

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
