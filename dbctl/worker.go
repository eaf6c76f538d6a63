// Package dbctl is the worker: it makes the servers match the catalog. This package only wires its parts together.
//
//	runner     takes jobs from the queue, under locks, and retries them
//	tasks      what each kind of job does
//	hosting    how tasks reach branches, with shared for databases in a cluster and dedicated for servers of their own
//	host       the dedicated servers on this machine: their folders, waking, sleeping and memory
//	history    their WAL and base backups, and going back to any moment
//	sampler    metrics, scratch databases and the quota's state
//	backups    the schedule, trial restores, expiry and the catalog's own backup
//	retention  the expiry of branches, rules and old records
//	notify     alerts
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

	"axiomdb/dbctl/internal/backups"
	"axiomdb/dbctl/internal/chore"
	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/hosting/shared"
	"axiomdb/dbctl/internal/notify"
	"axiomdb/dbctl/internal/runner"
	"axiomdb/dbctl/internal/sampler"
	"axiomdb/dbctl/internal/tasks"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/catalogbackup"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/servers"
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

	// Host, if set, makes the worker a host of dedicated servers.
	Host *HostConfig
}

// Worker runs jobs and chores. Any number may share a catalog.
type Worker struct {
	config        Config
	db            catalog.DB
	clusters      *shared.Clusters
	hosts         hosts
	tasks         *tasks.Tasks
	notifier      *notify.Notifier
	catalogBackup *backups.Catalog
	catalogState  *backups.State
}

// New checks that the cluster of ClusterURL can do the platform's work. If the worker is a host, StopServers must follow.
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
	config.Backups = cmp.Or(config.Backups, &backupstore.Store{})
	config.SpoolDir = cmp.Or(config.SpoolDir, os.TempDir())
	config.SampleInterval = cmp.Or(config.SampleInterval, time.Minute)

	w := &Worker{config: config, db: catalog.NewDB(config.Catalog), notifier: notifier}
	w.tasks = &tasks.Tasks{
		Cleaner:  hosting.Cleaner{DB: w.db, Key: config.Key},
		Archives: &backups.Archives{DB: w.db, Key: config.Key, Store: config.Backups, Logger: config.Logger, SpoolDir: config.SpoolDir},
		Sampler:  &sampler.Sampler{DB: w.db, Key: config.Key, Logger: config.Logger, Interval: config.SampleInterval, Folders: sampler.NewFolders(w.db)},
		Logger:   config.Logger,
	}
	findTools := pgtools.Preferring(config.ToolsDir)
	source := catalogbackup.Source{Catalog: config.Catalog, Key: config.Key, Store: config.Backups, DescribeDataDir: config.DescribeDataDir, FindTools: findTools}
	w.catalogState = &backups.State{Archives: w.tasks.Archives, Source: source}
	if w.catalogBackup, err = backups.NewCatalog(w.tasks.Archives, source, w.SaveRoleSettings, config.Metrics); err != nil {
		return nil, err
	}
	registry := clusters.Registry{Catalog: config.Catalog, Key: config.Key, DefaultURL: config.ClusterURL, Dir: cmp.Or(config.CertificateDir, config.SpoolDir)}
	w.clusters, err = shared.Open(ctx, shared.Config{
		Cleaner: w.tasks.Cleaner, Servers: servers.Resolver{Clusters: registry}, FindTools: findTools, Logger: config.Logger, DefaultDir: config.ClusterDir,
	})
	if err != nil {
		return nil, err
	}
	if config.Metrics != nil {
		if err := config.Metrics.Register(w.clusters); err != nil {
			w.clusters.Close()
			return nil, fmt.Errorf("register the metrics of clusters: %w", err)
		}
	}
	if err := w.openHosts(ctx); err != nil {
		w.clusters.Close()
		return nil, err
	}
	return w, nil
}

// Run works until ctx ends, then interrupts its jobs and waits for them to stop. Call it once.
func (w *Worker) Run(ctx context.Context) error {
	defer w.clusters.Close()
	queue, err := w.newRunner(ctx)
	if err != nil {
		return err
	}
	defer queue.Close()
	var running sync.WaitGroup
	running.Go(func() { chore.Run(ctx, w.config.Logger, w.chores()...) })
	running.Go(func() { w.clusters.Run(ctx, w.notifier, w.config.SampleInterval, w.clusterChores) })
	running.Go(func() { w.watchPasswords(ctx) })
	if w.hosts.local != nil {
		running.Go(func() { w.hosts.local.Run(ctx, w.hostChores(w.hosts.local)) })
		running.Go(func() { w.answerForRoleSettings(ctx) })
		running.Go(func() { w.tasks.Sampler.Folders.Run(ctx) })
	}
	queue.Run(ctx)
	running.Wait()
	w.catalogState.SaveLast(ctx)
	return nil
}

func (w *Worker) newRunner(ctx context.Context) (*runner.Runner, error) {
	return runner.New(ctx, runner.Config{DB: w.db, Key: w.config.Key, Hosts: w.hosts, Kinds: w.tasks.Kinds(), Logger: w.config.Logger})
}

// redacting keeps tenants' SQL out of every error that the worker logs.
type redacting struct{ slog.Handler }

func (h redacting) Handle(ctx context.Context, record slog.Record) error {
	redacted := slog.NewRecord(record.Time, record.Level, record.Message, record.PC)
	for attr := range record.Attrs {
		redacted.AddAttrs(redact(attr))
	}
	return h.Handler.Handle(ctx, redacted)
}

func (h redacting) WithAttrs(attrs []slog.Attr) slog.Handler {
	redacted := make([]slog.Attr, len(attrs))
	for i, attr := range attrs {
		redacted[i] = redact(attr)
	}
	return redacting{h.Handler.WithAttrs(redacted)}
}

func (h redacting) WithGroup(name string) slog.Handler { return redacting{h.Handler.WithGroup(name)} }

func redact(attr slog.Attr) slog.Attr {
	if err, isError := attr.Value.Any().(error); isError {
		return slog.String(attr.Key, cluster.Redact(err))
	}
	return attr
}
