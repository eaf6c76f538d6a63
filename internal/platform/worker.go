package platform

import (
	"context"
	"fmt"

	"axiomdb/dbctl"
)

func (p *Platform) startWorker(ctx context.Context) error {
	spool, err := p.dir.Spool()
	if err != nil {
		return err
	}
	worker, err := dbctl.New(ctx, dbctl.Config{
		Catalog:    p.databases.catalog,
		Key:        p.key,
		ClusterURL: p.databases.clusterURL,
		Tools:      p.databases.tools,
		Logger:     p.config.Logger.With("part", "worker"),

		ExpiryGrace:    p.config.ExpiryGrace,
		SampleInterval: p.config.SampleInterval,

		Metrics:            p.metrics,
		AlertWebhookURL:    p.config.AlertWebhookURL,
		AlertWebhookSecret: p.config.AlertWebhookSecret,
		DataDir:            p.config.DataDir,

		Backups:    p.backups,
		SpoolDir:   spool,
		ClusterDir: p.databases.clusterDir,
	})
	if err != nil {
		return fmt.Errorf("start the worker: %w", err)
	}
	p.life.run("worker", worker.Run)
	return nil
}
