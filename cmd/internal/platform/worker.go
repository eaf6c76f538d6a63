package platform

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"axiomdb/cmd/internal/datadir"
	"axiomdb/control"
	"axiomdb/dbctl"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/diskspace"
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
		Host:            p.hostConfig(),
	})
	if err != nil {
		return fmt.Errorf("start the worker: %w", err)
	}
	p.host = worker.Host()
	if listener := p.listeners[hostListener]; listener != nil { // It closes after the servers, whose last words must reach their clients.
		p.life.run("host's port", func(ctx context.Context) error {
			return servers.Serve(ctx, listener, p.key, p.host, p.config.Logger.With("part", "host"))
		})
	}
	p.life.onStop(worker.StopServers)
	// A catalog that hangs holds up the release of its locks. Any job can be repeated, so nothing depends on that.
	p.life.runAndWait("worker", worker.Run, p.databases.catalogAnswers)
	return nil
}

func (p *Platform) openBackups(context.Context) (err error) {
	p.backups, err = backupstore.Open(backupstore.Config{DataDir: p.dir.BackupsPath(), Dir: p.config.BackupDir, Bucket: p.config.BackupBucket})
	return err
}

func (p *Platform) bindBackups(ctx context.Context) error {
	return p.backups.BelongTo(ctx, p.databases.catalog)
}

func (p *Platform) backupsShareDisk() bool {
	host := p.hostConfig()
	return !p.backups.IsRehearsal() && (diskspace.Same(p.backups.Folder(), p.databases.clusterDir) || host != nil && diskspace.Same(p.backups.Folder(), host.Dir))
}

func (p *Platform) warnAboutBackups() {
	if p.config.Program == Control && p.config.BackupDir == "" && p.config.BackupBucket == nil {
		p.config.Logger.Warn("this API server cannot reach the workers' backups for download; give all of them the same --backup-dir or --backup-s3-url")
	}
	if p.config.Program.UsesBackups() && p.backupsShareDisk() {
		p.config.Logger.Warn("backups share a disk with the data, and would be lost with it; set --backup-dir or --backup-s3-url", "folder", p.backups.Folder())
	}
}

func (p *Platform) backupWarnings() []control.Warning {
	if p.backups.IsRehearsal() {
		return []control.Warning{{Code: "REHEARSAL", Message: "This is a rehearsal of a restore. Nothing that is done here can be recovered after a disaster."}}
	}
	if !p.backupsShareDisk() {
		return nil
	}
	return []control.Warning{{
		Code:    "BACKUPS_SHARE_DISK",
		Message: "Backups share a disk with the data, and would be lost with it. Start axiomd with --backup-dir or --backup-s3-url.",
	}}
}

// keepRehearsalApart matters because a rehearsal is often started with the real installation's settings.
func (p *Platform) keepRehearsalApart(ctx context.Context) error {
	id, err := db.New(p.databases.catalog).GetRehearsalID(ctx)
	if err != nil || id == "" {
		return err
	}
	p.config.Logger.Warn("this is a rehearsal of a restore: the stores of backups are only read, and no alert is posted to a webhook")
	p.config.AlertWebhookURL, p.config.AlertWebhookSecret = "", ""
	if p.databases.clusterURL == "" {
		return nil
	}
	use, err := clusters.ReadUse(ctx, p.databases.clusterURL)
	if err != nil {
		return fmt.Errorf("check that the default cluster is this rehearsal's: %w", err)
	}
	if use.RehearsalID != id {
		return errors.New("this catalog is a rehearsal's, and the default cluster is not: give the --cluster-url that `axiomd restore --rehearse` had, or none if it had none")
	}
	return nil
}
