package dbctl

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/jobs"
)

const (
	// Jobs arrive by notification, but River waits twice as long to listen again each time
	// that it has lost its connection. Until then, every job of a chain waits for a poll.
	queuePollInterval = 400 * time.Millisecond

	// queueIdleTime is several sweeps, each of which calls for every unfinished job.
	queueIdleTime = 15 * time.Second

	// River's rows are only calls to a job, and worthless once answered.
	callRetention = time.Hour
)

// serveQueue runs River only while there are jobs: its timers, of which the fastest cannot
// be set, keep waking an idle process. It returns once every job has stopped.
func (w *Worker) serveQueue(ctx context.Context, leases *pgxpool.Pool) {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	helpers.Go(func() {
		catalog.Listen(ctx, w.catalog, jobs.CalledChannel, w.called.raise, func(string) { w.called.raise() })
	})
	for w.called.await(ctx) {
		queue, err := w.newQueue(leases)
		if err == nil {
			err = queue.Start(ctx)
		}
		if err != nil {
			if ctx.Err() == nil && !catalog.IsUnavailable(err) {
				w.logger.Warn("queue not started, and will be tried again", "error", err)
			}
			continue // The sweep calls again.
		}
		stopped := queue.Stopped()
		w.awaitIdleQueue(ctx)
		// Stop lets a job finish that came at the last moment, and the next one must not wait for that.
		helpers.Go(func() {
			_ = queue.Stop(ctx) // It fails only if ctx has ended, which stops the queue too.
			<-stopped
		})
	}
}

func (w *Worker) awaitIdleQueue(ctx context.Context) {
	for called := true; called; {
		idle, cancel := context.WithTimeout(ctx, queueIdleTime)
		called = w.called.await(idle)
		cancel()
	}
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
