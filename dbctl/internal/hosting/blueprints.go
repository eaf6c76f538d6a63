package hosting

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"axiomdb/dbctl/internal/chore"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/limits"
	"axiomdb/internal/pulse"
)

const (
	// maxBlueprints bounds the captures that a worker holds, for each cluster or host, for spares that it has yet to build.
	maxBlueprints = 8

	// sparePause lets the new branch's first client in before a spare takes a core.
	sparePause = 100 * time.Millisecond

	// spareTimeout includes the wait for the spares of other workers.
	spareTimeout = time.Minute
)

// Blueprints holds the latest blueprint of each source. Losing one costs only a slower copy.
type Blueprints struct {
	added chore.Signal // raised while there may be any

	mu      sync.Mutex
	waiting []*pgcopy.Blueprint
}

// NewBlueprints returns an empty queue.
func NewBlueprints() *Blueprints { return &Blueprints{added: chore.NewSignal()} }

// Add takes over a blueprint, and closes it in the end.
func (q *Blueprints) Add(b *pgcopy.Blueprint) {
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
	q.added.Raise()
}

// take returns the oldest blueprint that is not of one of these projects, or nil.
func (q *Blueprints) take(busyProjects []string) (b *pgcopy.Blueprint) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if i := slices.IndexFunc(q.waiting, func(b *pgcopy.Blueprint) bool { return !slices.Contains(busyProjects, b.Project.ID) }); i >= 0 {
		b = q.waiting[i]
		q.waiting = slices.Delete(q.waiting, i, i+1)
	}
	if len(q.waiting) > 0 {
		q.added.Raise()
	}
	return b
}

// Close drops those that wait.
func (q *Blueprints) Close() {
	for b := q.take(nil); b != nil; b = q.take(nil) {
		b.Close()
	}
}

// Build turns blueprints into spares until ctx ends. It works beside the jobs, and takes none of their slots or locks.
// It begins no spare of a project that has a job, and none while the disk of dir is nearly full.
func (q *Blueprints) Build(ctx context.Context, database catalog.DB, dir string, logger *slog.Logger, build func(context.Context, *pgcopy.Blueprint) error) {
	buildOne := func(b *pgcopy.Blueprint) {
		defer b.Close()
		if room, err := diskspace.Spare(dir); err == nil && room <= 0 {
			return
		}
		buildCtx, cancel := context.WithTimeout(ctx, spareTimeout)
		defer cancel()
		// No warning: deleting the source ends a build too, and the next copy does without.
		if err := build(buildCtx, b); err != nil && ctx.Err() == nil {
			logger.Info("spare not built", "project_id", b.Project.ID, "branch_id", b.Source.BranchID, "error", err)
		}
	}
	for q.added.Await(ctx) && pulse.Sleep(ctx, sparePause) == nil {
		busyProjects, err := database.ListProjectsWithJobs(ctx)
		if err != nil {
			q.Close()
		} else if b := q.take(busyProjects); b != nil {
			buildOne(b)
		}
	}
}

// SparePolicy is a cluster.SparePolicy.
func (c Cleaner) SparePolicy(ctx context.Context, projectIDs []string) (map[string]limits.Values, error) {
	return catalog.LimitsOfProjects(ctx, c.DB.Queries, projectIDs)
}
