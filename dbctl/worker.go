// Package dbctl is the worker: it makes the clusters match the catalog.
//
// Every job can be repeated. An attempt locks its resource, reads what the catalog
// wants, makes the cluster match and records the result in one transaction. If it
// stops anywhere before that, the next sweep of any worker starts another.
package dbctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"

	"axiomdb/dbctl/internal/notify"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/secrets"
)

// Config is what a Worker needs. Logger may be nil.
type Config struct {
	Catalog *pgxpool.Pool
	Key     *secrets.MasterKey
	Logger  *slog.Logger

	// ClusterURL, if set, is that of the default cluster's admin, in place of what the catalog holds.
	ClusterURL string
	// ToolsDir, if set, holds PostgreSQL's programs. Those of any other version are searched for.
	ToolsDir string
	// CertificateDir gets the CA certificates of clusters. The default is SpoolDir.
	CertificateDir string

	// ExpiryGrace is how long an expired branch can still be extended.
	ExpiryGrace time.Duration
	// SampleInterval is the time between samples of metrics and storage. The default is 60 s.
	SampleInterval time.Duration

	// Metrics, if set, gets the counter of alerts and the clusters' health.
	Metrics prometheus.Registerer
	// AlertWebhookURL and AlertWebhookSecret are both empty if alerts are only logged and counted.
	AlertWebhookURL, AlertWebhookSecret string
	// DataDir, if set, is a folder whose file system raises an alert when it runs low.
	DataDir string
	// DescribeDataDir, if set, says what backups of the catalog record of the data folder.
	DescribeDataDir func() (ports map[string]uint16, hasKey bool)

	// Backups keeps the archives. Without it no backup is scheduled, and one that is asked for fails.
	Backups *backupstore.Store
	// SpoolDir holds large temporary files. The default is the system's temporary folder.
	SpoolDir string
	// ClusterDir, if set, is a folder on the default cluster's disk. A copy is given up before it has filled that.
	ClusterDir string
}

// Worker runs jobs. Any number may share a catalog.
type Worker struct {
	catalog *pgxpool.Pool
	queries *db.Queries
	key     *secrets.MasterKey
	logger  *slog.Logger

	registry  clusters.Registry
	sites     sites
	findTools pgtools.Finder

	notifier *notify.Notifier
	dataDir  string

	backups              *backupstore.Store
	backupsDue           signal
	catalogBackups       *catalogBackups
	spoolDir, clusterDir string

	lanes   lanes
	called  signal // raised whenever a worker is called to a job
	lookout lookout

	expiryGrace, sampleInterval time.Duration
}

// New checks that the cluster of ClusterURL can do the platform's work.
func New(ctx context.Context, config Config) (*Worker, error) {
	if config.Catalog == nil || config.Key == nil {
		return nil, errors.New("a worker needs a catalog and a master key")
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	config.Logger = slog.New(redacting{config.Logger.Handler()})
	webhook, err := alerts.NewWebhook(config.AlertWebhookURL, config.AlertWebhookSecret)
	if err != nil {
		return nil, err
	}
	notifier, err := notify.New(config.Catalog, webhook, config.Metrics, config.Logger)
	if err != nil {
		return nil, err
	}
	queries := db.New(config.Catalog)
	w := &Worker{
		catalog: config.Catalog, queries: queries, key: config.Key, logger: config.Logger,
		sites: sites{changed: newSignal()}, findTools: pgtools.Preferring(config.ToolsDir),
		notifier: notifier, dataDir: config.DataDir,
		backups: cmp.Or(config.Backups, &backupstore.Store{}), backupsDue: newSignal(),
		spoolDir: cmp.Or(config.SpoolDir, os.TempDir()), clusterDir: config.ClusterDir,
		lanes: newLanes(), called: newSignal(), lookout: newLookout(queries),
		expiryGrace: config.ExpiryGrace, sampleInterval: cmp.Or(config.SampleInterval, time.Minute),
	}
	w.registry = clusters.Registry{Catalog: w.catalog, Key: w.key, DefaultURL: config.ClusterURL, Dir: cmp.Or(config.CertificateDir, w.spoolDir)}
	if config.Metrics != nil {
		if err := config.Metrics.Register(&w.sites); err != nil {
			return nil, fmt.Errorf("register the metrics of clusters: %w", err)
		}
	}
	if w.catalogBackups, err = newCatalogBackups(w, config.DescribeDataDir, config.Metrics); err != nil {
		return nil, err
	}
	if err := w.refreshSites(ctx); err != nil {
		return nil, err
	}
	if err := w.openDefault(ctx); err != nil {
		return nil, err
	}
	return w, nil
}

// Run works until ctx ends, then interrupts its jobs and waits for them to stop. Call it once.
func (w *Worker) Run(ctx context.Context) error {
	defer func() {
		for _, s := range w.sites.all() {
			s.close()
		}
	}()
	leases, err := newLeasePool(ctx, w.catalog)
	if err != nil {
		return fmt.Errorf("start worker: %w", err)
	}
	defer leases.Close()
	var chores sync.WaitGroup
	for _, c := range w.chores() {
		chores.Go(func() { repeat(ctx, w.logger, c, choreTimeout) })
	}
	chores.Go(func() { w.repeatOnArchives(ctx, w.logger, "expire backups", w.expireBackups) })
	chores.Go(func() { w.watchPasswords(ctx) })
	chores.Go(func() { w.tendSites(ctx) })
	chores.Go(func() { w.catalogBackups.run(ctx) })
	w.serveQueue(ctx, leases)
	chores.Wait()
	return nil
}
