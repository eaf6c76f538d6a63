package dbctl

import (
	"context"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/jobs"
)

func (w *Worker) meteringChores() []chore {
	return append([]chore{
		{"note quota states", min(sweepInterval, w.sampleInterval), w.noteQuotaStates, w.lookout.quotas},
		{"prune samples and usage", time.Hour, w.pruneMetering, nil},
	}, w.alertChores()...)
}

func (w *Worker) meteringTask(kind jobs.Kind) (task, bool) {
	t := task{
		timeout: time.Minute,
		fail:    func(context.Context, catalog.Tx, subject, failure) error { return nil },
	}
	switch kind {
	case jobs.SampleBranch:
		t.apply, t.unordered = w.takeFirstSample, true
	case jobs.FindScratchDatabases:
		t.apply = w.findScratchDatabases
	case jobs.DropScratchDatabase:
		t.apply, t.fail = w.dropRequestedScratch, failScratchDrop
	default:
		return task{}, false
	}
	return t, true
}

func recordNothing(context.Context, catalog.Tx) error { return nil }

func (w *Worker) pruneMetering(ctx context.Context) error {
	ids, err := w.queries.ListAllProjectIDs(ctx)
	if err != nil {
		return fmt.Errorf("list projects: %w", err)
	}
	policies, err := catalog.LimitsOfProjects(ctx, w.queries, ids)
	if err != nil {
		return err
	}
	for _, id := range ids {
		if err := w.queries.PruneSamples(ctx, int32(policies[id].MetricsRetentionDays), id); err != nil {
			return fmt.Errorf("prune samples of %s: %w", id, err)
		}
		if err := w.queries.PruneUsageHours(ctx, id, int32(policies[id].UsageRetentionDays)); err != nil {
			return fmt.Errorf("prune usage of %s: %w", id, err)
		}
	}
	return nil
}
