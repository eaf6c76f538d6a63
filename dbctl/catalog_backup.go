package dbctl

import (
	"context"
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/catalogbackup"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/limits"
	"axiomdb/internal/pulse"
)

const (
	longestCatalogBackupGap  = 24 * time.Hour
	shortestCatalogBackupGap = time.Hour
	catalogBackupTimeout     = 2 * time.Hour
)

// catalogBackups keeps a recent backup of the catalog in the store. It is no chore, as a dump can take longer than one may.
type catalogBackups struct {
	worker *Worker
	source catalogbackup.Source
	metric prometheus.Gauge

	newest, listedAt time.Time
	failures         int64
	failedAt         time.Time
}

func newCatalogBackups(w *Worker, describeDataDir func() (map[string]uint16, bool), metrics prometheus.Registerer) (*catalogBackups, error) {
	c := &catalogBackups{
		worker: w,
		source: catalogbackup.Source{Catalog: w.catalog, Key: w.key, Store: w.backups, DescribeDataDir: describeDataDir, FindTools: w.findTools},
		metric: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "axiomdb_catalog_backup_timestamp_seconds", Help: "When the newest backup of the catalog was taken; 0 if none is known.",
		}),
	}
	if metrics == nil {
		return c, nil
	}
	return c, metrics.Register(c.metric)
}

func (c *catalogBackups) run(ctx context.Context) {
	w := c.worker
	for more := len(w.backups.Names()) > 0 && !w.backups.IsRehearsal(); more; more = pulse.Sleep(ctx, min(backupCheckInterval, w.sampleInterval)) == nil {
		if !isPauseOver(c.failures, time.Since(c.failedAt).Seconds()) {
			continue
		}
		switch err := c.pass(ctx); {
		case err == nil:
			c.failures = 0
		case ctx.Err() == nil && !catalog.IsUnavailable(err):
			c.failures, c.failedAt = c.failures+1, time.Now()
			alert := alerts.Alert{Kind: alerts.BackupFailed, Message: "the catalog's backup failed: " + shorten(err.Error())}
			if raiseErr := catalog.InTx(ctx, w.catalog, func(tx catalog.Tx) error { return alerts.Raise(ctx, tx, alert) }); raiseErr != nil {
				w.logger.Warn("the catalog's backup failed", "error", err)
			}
		}
	}
}

func (c *catalogBackups) pass(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, catalogBackupTimeout)
	defer cancel()
	facts, err := c.worker.queries.GetCatalogBackupFacts(ctx)
	if err != nil || facts.Now.Sub(facts.InstalledAt) < shortestCatalogBackupGap {
		return err
	}
	policy, err := catalog.Limits(ctx, c.worker.queries, "")
	if err != nil || !isCatalogBackupDue(facts, policy, c.newest) && time.Since(c.listedAt) < shortestCatalogBackupGap {
		return err
	}
	unlock, err := c.source.Lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	// Another process may have added one, and anyone may have removed some.
	stored, postdated, err := c.source.List(ctx)
	if err != nil {
		return err
	}
	c.note(stored...)
	if isCatalogBackupDue(facts, policy, c.newest) {
		if err := c.worker.saveAllRoleSettings(ctx); err != nil {
			c.worker.logger.Warn("the catalog's backup has earlier settings of some roles", "error", err)
		}
		taken, err := c.source.Take(ctx)
		if err != nil {
			return err
		}
		c.note(taken)
		c.worker.logger.Info("backed the catalog up", "store", taken.Store, "key", taken.Key)
	}
	if err := c.source.Prune(ctx, policy.BackupRetentionDays); err != nil {
		return fmt.Errorf("delete old ones: %w", err)
	}
	if len(postdated) > 0 {
		return fmt.Errorf("%s is dated in the future, so a restore would take it for the newest: check the clock of the catalog's server, and delete the file", postdated[0].Name())
	}
	return nil
}

func (c *catalogBackups) note(newestFirst ...catalogbackup.Stored) {
	c.newest, c.listedAt = time.Unix(0, 0), time.Now()
	if len(newestFirst) > 0 {
		c.newest = newestFirst[0].TakenAt
	}
	c.metric.Set(float64(c.newest.Unix()))
}

func isCatalogBackupDue(facts db.GetCatalogBackupFactsRow, policy limits.Values, newest time.Time) bool {
	gap := longestCatalogBackupGap
	if policy.BackupIntervalHours > 0 {
		gap = min(gap, time.Duration(policy.BackupIntervalHours)*time.Hour)
	}
	if facts.NewestCovered.After(newest) {
		gap = shortestCatalogBackupGap
	}
	return facts.Now.Sub(newest) >= gap
}
