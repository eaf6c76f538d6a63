package dbctl

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/pulse"
)

const (
	// sweepInterval is also the pause between the attempts of a job.
	sweepInterval = 2 * time.Second

	outagePoll = 250 * time.Millisecond

	choreTimeout = time.Minute
	// archiveChoreTimeout is for the chores that read whole archives.
	archiveChoreTimeout = 48 * time.Hour

	// catalogTimeout bounds a short exchange with the catalog, whose host may have hung.
	catalogTimeout = 15 * time.Second
)

// chore is a pass that every worker makes at its start and then at an interval. There
// is no leader to wait for, so a pass must be safe beside the same one of another worker.
type chore struct {
	name     string
	interval time.Duration
	pass     func(context.Context) error
	due      signal // if set, each later pass also waits for the lookout to raise it
}

func (w *Worker) chores() []chore {
	return slices.Concat([]chore{
		{"look for due chores", min(lookoutInterval, w.sampleInterval), w.lookout.pass, nil},
		{"resume jobs", sweepInterval, w.resumeJobs, w.lookout.jobs},
		{"create audit partitions", time.Hour, w.queries.CreateAuditPartitions, nil},
		{"expire branches", lookoutInterval, w.expireBranches, w.lookout.branches},
		{"remove expired network rules", ruleExpiryInterval, w.removeExpiredRules, w.lookout.rules},
		{"read clusters", min(clusterCheckInterval, w.sampleInterval), w.refreshSites, nil},
		{"purge old records", time.Hour, w.purgeRecords, nil},
		w.storeOwnerChore(),
	}, w.meteringChores(), w.backupChores())
}

// repeat logs only the first of a run of failures, as an outage fails every pass.
func repeat(ctx context.Context, logger *slog.Logger, c chore, timeout time.Duration) {
	failing := false
	for {
		next := pulse.After(c.interval)
		passCtx, cancel := context.WithTimeout(ctx, timeout)
		err := c.pass(passCtx)
		cancel()
		if err != nil && !failing && ctx.Err() == nil {
			logger.Warn("chore failed", "chore", c.name, "error", err)
		}
		failing = err != nil
		select {
		case <-ctx.Done():
			return
		case <-next:
		}
		if c.due != nil && !c.due.await(ctx) {
			return
		}
	}
}

// resumeJobs calls a worker to every unfinished job. Whether one is really running
// is for its lock to say: a crash leaves the same row as work in progress does.
// It waits out an outage of the catalog, which has interrupted every job, to call the moment it ends.
func (w *Worker) resumeJobs(ctx context.Context) error {
	for {
		ids, err := w.queries.ListUnfinishedJobs(ctx)
		if err == nil {
			err = w.wake(ctx, ids)
		}
		if !catalog.IsUnavailable(err) || pulse.Sleep(ctx, outagePoll) != nil {
			return err
		}
	}
}

func (w *Worker) wake(ctx context.Context, jobIDs []string) error {
	if len(jobIDs) == 0 {
		return nil
	}
	w.called.raise() // Not left to the notification, which is lost while the listener reconnects.
	return catalog.InTx(ctx, w.catalog, func(tx catalog.Tx) error { return jobs.Wake(ctx, tx, jobIDs...) })
}
