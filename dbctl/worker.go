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
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/notify"
	"axiomdb/internal/alerts"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/jobs"
	"axiomdb/internal/pgtools"
	"axiomdb/internal/secrets"
)

const (
	// concurrentJobs is several times the copies of one project, so that a busy one leaves room.
	concurrentJobs = 10

	// Jobs arrive by notification, but River waits twice as long to listen again each time
	// that it has lost its connection. Until then, every job of a chain waits for a poll.
	queuePollInterval = 400 * time.Millisecond

	// River's rows are only calls to a job, and worthless once answered.
	callRetention = time.Hour
)

// Config is what a Worker needs. Logger may be nil.
type Config struct {
	Catalog    *pgxpool.Pool
	Key        *secrets.MasterKey
	ClusterURL string // of the default cluster's admin
	Tools      pgtools.Tools
	Logger     *slog.Logger

	// ExpiryGrace is how long an expired branch can still be extended.
	ExpiryGrace time.Duration
	// SampleInterval is the time between samples of metrics and storage. The default is 60 s.
	SampleInterval time.Duration

	// Metrics, if set, gets the counter of alerts.
	Metrics prometheus.Registerer
	// AlertWebhookURL and AlertWebhookSecret are both empty if alerts are only logged and counted.
	AlertWebhookURL, AlertWebhookSecret string
	// DataDir, if set, is a folder whose file system raises an alert when it runs low.
	DataDir string
}

// Worker runs jobs. Any number may share a catalog.
type Worker struct {
	catalog *pgxpool.Pool
	queries *db.Queries
	key     *secrets.MasterKey
	cluster *cluster.Cluster
	logger  *slog.Logger

	notifier *notify.Notifier
	dataDir  string

	blueprints *blueprintQueue

	expiryGrace, sampleInterval time.Duration
}

// New checks that the cluster can do the platform's work.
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
	c, err := cluster.Open(ctx, config.ClusterURL, config.Tools)
	if err != nil {
		return nil, err
	}
	if err := closeCatalogToTenants(ctx, c, config); err != nil {
		c.Close()
		return nil, err
	}
	return &Worker{
		catalog: config.Catalog, queries: db.New(config.Catalog), key: config.Key, cluster: c, logger: config.Logger,
		notifier: notifier, dataDir: config.DataDir, blueprints: newBlueprintQueue(),
		expiryGrace: config.ExpiryGrace, sampleInterval: cmp.Or(config.SampleInterval, time.Minute),
	}, nil
}

// closeCatalogToTenants matters where the catalog is a database of the cluster.
func closeCatalogToTenants(ctx context.Context, c *cluster.Cluster, config Config) error {
	server, err := pgx.ParseConfig(config.ClusterURL)
	if err != nil {
		return fmt.Errorf("read cluster URL: %w", err)
	}
	home := config.Catalog.Config().ConnConfig
	if home.Host != server.Host || home.Port != server.Port {
		return nil
	}
	return c.CloseToTenants(ctx, home.Database)
}

// Run works until ctx ends, then interrupts its jobs and waits for them to stop. Call it once.
func (w *Worker) Run(ctx context.Context) error {
	defer w.cluster.Close()
	defer w.blueprints.close()
	leases, err := newLeasePool(ctx, w.catalog)
	if err != nil {
		return fmt.Errorf("start worker: %w", err)
	}
	defer leases.Close()
	queue, err := w.newQueue(leases)
	if err != nil {
		return fmt.Errorf("start worker: %w", err)
	}
	for err = queue.Start(ctx); err != nil; err = queue.Start(ctx) {
		if ctx.Err() == nil && !catalog.IsUnavailable(err) {
			return fmt.Errorf("start worker: %w", err)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(sweepInterval):
		}
	}
	var chores sync.WaitGroup
	for _, c := range w.chores() {
		chores.Go(func() { w.repeat(ctx, c) })
	}
	chores.Go(func() { w.watchPasswords(ctx) })
	chores.Go(func() { w.buildSpares(ctx) })
	chores.Wait()
	<-queue.Stopped()
	return nil
}

func (w *Worker) newQueue(leases *pgxpool.Pool) (*river.Client[pgx.Tx], error) {
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(func(ctx context.Context, call *river.Job[jobs.Call]) error {
		// River is not told of a failure: the sweep calls again for as long as the job is unfinished.
		if err := w.runJob(ctx, leases, call.Args.JobID); err != nil && ctx.Err() == nil {
			w.logger.Warn("job interrupted, and will be tried again", "job_id", call.Args.JobID, "error", err)
		}
		return nil
	}))
	return river.NewClient(riverpgxv5.New(w.catalog), &river.Config{
		Queues:  map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: concurrentJobs}},
		Workers: workers, Logger: slog.New(warningsOnly{w.logger.Handler()}),
		FetchCooldown: river.FetchCooldownMin, FetchPollInterval: queuePollInterval,
		JobTimeout:                  -1, // Each task has its own.
		CompletedJobRetentionPeriod: callRetention, DiscardedJobRetentionPeriod: callRetention,
	})
}
