package platform

import (
	"cmp"
	"context"
	"fmt"

	"axiomdb/cmd/internal/datadir"
	"axiomdb/dbctl"
	"axiomdb/internal/pg/pgtools"
)

func (p *Platform) startWorker(ctx context.Context) error {
	spool, err := p.dir.Spool()
	if err != nil {
		return err
	}
	if p.config.PGBin != "" {
		if _, err := pgtools.Find(p.config.PGBin, 0); err != nil {
			return fmt.Errorf("check --pg-bin: %w", err)
		}
	}
	worker, err := dbctl.New(ctx, dbctl.Config{
		Catalog:    p.databases.catalog,
		Key:        p.key,
		ClusterURL: p.databases.clusterURL,
		ToolsDir:   cmp.Or(p.config.PGBin, p.databases.tools.Dir),
		Logger:     p.config.Logger.With("part", "worker"),

		ExpiryGrace:    p.config.ExpiryGrace,
		SampleInterval: p.config.SampleInterval,

		Metrics:            p.metrics,
		AlertWebhookURL:    p.config.AlertWebhookURL,
		AlertWebhookSecret: p.config.AlertWebhookSecret,
		DataDir:            p.config.DataDir,

		Backups:         p.backups,
		CertificateDir:  p.dir.Path(),
		DescribeDataDir: func() (map[string]uint16, bool) { return datadir.Describe(p.config.DataDir) },
		SpoolDir:        spool,
		ClusterDir:      p.databases.clusterDir,
	})
	if err != nil {
		return fmt.Errorf("start the worker: %w", err)
	}
	// A catalog that hangs holds up the release of its locks. Any job can be repeated, so nothing depends on that.
	p.life.runAndWait("worker", worker.Run, p.databases.catalogAnswers)
	return nil
}
