package dbctl

import (
	"context"
	"slices"
	"sync"
	"time"

	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/limits"
	"axiomdb/internal/pulse"
)

const (
	// maxBlueprints bounds the captures that a worker holds, for each cluster, for spares that it has yet to build.
	maxBlueprints = 8

	// sparePause lets the new branch's first client in before a spare takes a core.
	sparePause = 100 * time.Millisecond

	// spareTimeout includes the wait for the spares of other workers.
	spareTimeout = time.Minute
)

// blueprintQueue holds the latest blueprint of each source. Losing one costs only a slower copy.
type blueprintQueue struct {
	added signal // raised while there may be any

	mu      sync.Mutex
	waiting []*pgcopy.Blueprint
}

func newBlueprintQueue() *blueprintQueue { return &blueprintQueue{added: newSignal()} }

func (q *blueprintQueue) add(b *pgcopy.Blueprint) {
	q.mu.Lock()
	defer q.mu.Unlock()
	displaced := slices.IndexFunc(q.waiting, func(old *pgcopy.Blueprint) bool { return old.Source.BranchID == b.Source.BranchID })
	if displaced < 0 && len(q.waiting) == maxBlueprints {
		displaced = 0
	}
	if displaced >= 0 {
		q.waiting[displaced].Close()
		q.waiting = slices.Delete(q.waiting, displaced, displaced+1)
	}
	q.waiting = append(q.waiting, b)
	q.added.raise()
}

// take returns the oldest blueprint that is not of one of these projects, or nil.
func (q *blueprintQueue) take(busyProjects []string) (b *pgcopy.Blueprint) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if i := slices.IndexFunc(q.waiting, func(b *pgcopy.Blueprint) bool { return !slices.Contains(busyProjects, b.Project.ID) }); i >= 0 {
		b = q.waiting[i]
		q.waiting = slices.Delete(q.waiting, i, i+1)
	}
	if len(q.waiting) > 0 {
		q.added.raise()
	}
	return b
}

func (q *blueprintQueue) close() {
	for b := q.take(nil); b != nil; b = q.take(nil) {
		b.Close()
	}
}

// buildSpares works beside the jobs, and takes none of their places or locks. It begins no spare of a project that has a job.
func (w *Worker) buildSpares(ctx context.Context, s *site) {
	for s.blueprints.added.await(ctx) && pulse.Sleep(ctx, sparePause) == nil {
		busyProjects, err := w.queries.ListProjectsWithJobs(ctx)
		if err != nil {
			s.blueprints.close()
		} else if b := s.blueprints.take(busyProjects); b != nil {
			w.buildSpare(ctx, s, b)
		}
	}
}

func (w *Worker) buildSpare(ctx context.Context, s *site, b *pgcopy.Blueprint) {
	defer b.Close()
	if room, err := diskspace.Spare(w.clusterDir); s.Default && err == nil && room <= 0 {
		return
	}
	buildCtx, cancel := context.WithTimeout(ctx, spareTimeout)
	defer cancel()
	err := s.Use(buildCtx, func(ctx context.Context, _ primary.Handle) error { return b.Build(ctx, w.sparePolicy) })
	// No warning: deleting the source ends a build too, and the next copy does without.
	if err != nil && ctx.Err() == nil {
		w.logger.Info("spare not built", "project_id", b.Project.ID, "branch_id", b.Source.BranchID, "error", err)
	}
}

func (w *Worker) pruneSpares(ctx context.Context, c primary.Handle) error {
	return c.PruneSpares(ctx, w.sparePolicy)
}

func (w *Worker) sparePolicy(ctx context.Context, projectIDs []string) (map[string]limits.Values, error) {
	return catalog.LimitsOfProjects(ctx, w.queries, projectIDs)
}
