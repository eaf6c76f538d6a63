package backups

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/catalogbackup"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/limits"
)

const (
	longestCatalogBackupGap  = 24 * time.Hour
	shortestCatalogBackupGap = time.Hour
	catalogBackupTimeout     = 2 * time.Hour
)

// Catalog keeps a recent full backup of the catalog in the store.
type Catalog struct {
	*Archives
	source           catalogbackup.Source
	saveRoleSettings func(context.Context) error
	metric           prometheus.Gauge

	newest, listedAt time.Time
	failures         int64
	failedAt         time.Time
}

// NewCatalog calls saveRoleSettings before each backup. metrics may be nil.
func NewCatalog(a *Archives, source catalogbackup.Source, saveRoleSettings func(context.Context) error, metrics prometheus.Registerer) (*Catalog, error) {
	c := &Catalog{
		Archives: a, source: source, saveRoleSettings: saveRoleSettings,
		metric: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "axiomdb_catalog_backup_timestamp_seconds", Help: "When the newest backup of the catalog was taken; 0 if none is known.",
		}),
	}
	if metrics == nil {
		return c, nil
	}
	return c, metrics.Register(c.metric)
}

// Pass takes a backup if one is due. A failure becomes an alert, and is returned only if that cannot be raised.
func (c *Catalog) Pass(ctx context.Context) error {
	if c.Store.IsRehearsal() || !IsPauseOver(c.failures, time.Since(c.failedAt).Seconds()) {
		return nil
	}
	switch err := c.backUpIfDue(ctx); {
	case err == nil:
		c.failures = 0
	case ctx.Err() == nil && !catalog.IsUnavailable(err):
		c.failures, c.failedAt = c.failures+1, time.Now()
		alert := alerts.Alert{Kind: alerts.BackupFailed, Message: "the catalog's backup failed: " + catalog.Shorten(err.Error())}
		if catalog.InTx(ctx, c.DB.Pool, func(tx catalog.Tx) error { return alerts.Raise(ctx, tx, alert) }) != nil {
			return err
		}
	}
	return nil
}

func (c *Catalog) backUpIfDue(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, catalogBackupTimeout)
	defer cancel()
	facts, err := c.DB.GetCatalogBackupFacts(ctx)
	if err != nil || facts.Now.Sub(facts.InstalledAt) < shortestCatalogBackupGap {
		return err
	}
	policy, err := catalog.Limits(ctx, c.DB.Queries, "")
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
		if err := c.saveRoleSettings(ctx); err != nil {
			c.Logger.Warn("the catalog's backup has earlier settings of some roles", "error", err)
		}
		taken, err := c.source.Take(ctx)
		if err != nil {
			return err
		}
		c.note(taken)
		c.Logger.Info("backed the catalog up", "store", taken.Store, "key", taken.Key)
	}
	if err := c.source.Prune(ctx, policy.BackupRetentionDays); err != nil {
		return fmt.Errorf("delete old ones: %w", err)
	}
	if len(postdated) > 0 {
		return fmt.Errorf("%s is dated in the future, so a restore would take it for the newest: check the clock of the catalog's server, and delete the file", postdated[0].Name())
	}
	return nil
}

func (c *Catalog) note(newestFirst ...catalogbackup.Stored) {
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
	return facts.Now.Sub(newest) >= gap
}

// SaveRoleSettings copies what ALTER ROLE ... SET has stored into the catalog, since no dump of a database holds it.
func (a *Archives) SaveRoleSettings(ctx context.Context, c *cluster.Cluster, projects ...db.Project) error {
	now, err := a.DB.Now(ctx)
	if err != nil {
		return err
	}
	// Roles without a database are being rebuilt, and may not have their settings back yet.
	databases, err := c.BranchDatabases(ctx)
	if err != nil {
		return err
	}
	inService, err := a.DB.ListProjectsOfBranches(ctx, slices.Collect(maps.Keys(databases)))
	if err != nil {
		return err
	}
	var roles []cluster.Project
	for _, project := range projects {
		if slices.Contains(inService, project.ID) {
			roles = append(roles, hosting.RolesOf(a.Key, project))
		}
	}
	found, err := c.RoleSettings(ctx, roles...)
	if err != nil {
		return err
	}
	for projectID, settings := range found {
		text, err := json.Marshal(settings)
		if err == nil {
			err = a.DB.SaveRoleSettings(ctx, text, now, projectID)
		}
		if err != nil {
			return fmt.Errorf("save the settings of the roles of %s: %w", projectID, err)
		}
	}
	return nil
}
