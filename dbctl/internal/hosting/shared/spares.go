package shared

import (
	"context"
	"slices"
	"sync"
	"time"

	"axiomdb/dbctl/internal/chore"
	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/pgcopy"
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
	added chore.Signal // raised while there may be any

	mu      sync.Mutex
	waiting []*pgcopy.Blueprint
}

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
	q.added.Raise()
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
		q.added.Raise()
	}
	return b
}

func (q *blueprintQueue) close() {
	for b := q.take(nil); b != nil; b = q.take(nil) {
		b.Close()
	}
}

// buildSpares works beside the jobs, and takes none of their slots or locks. It begins no spare of a project that has a job.
func (c *Cluster) buildSpares(ctx context.Context) {
	for c.blueprints.added.Await(ctx) && pulse.Sleep(ctx, sparePause) == nil {
		busyProjects, err := c.DB.ListProjectsWithJobs(ctx)
		if err != nil {
			c.blueprints.close()
		} else if b := c.blueprints.take(busyProjects); b != nil {
			c.buildSpare(ctx, b)
		}
	}
}

func (c *Cluster) buildSpare(ctx context.Context, b *pgcopy.Blueprint) {
	defer b.Close()
	if room, err := diskspace.Spare(c.Dir()); err == nil && room <= 0 {
		return
	}
	buildCtx, cancel := context.WithTimeout(ctx, spareTimeout)
	defer cancel()
	err := c.Follower.Use(buildCtx, func(ctx context.Context, _ *cluster.Cluster) error { return b.Build(ctx, c.sparePolicy) })
	// No warning: deleting the source ends a build too, and the next copy does without.
	if err != nil && ctx.Err() == nil {
		c.Logger.Info("spare not built", "project_id", b.Project.ID, "branch_id", b.Source.BranchID, "error", err)
	}
}

func (c *Cluster) pruneSpares(ctx context.Context) error {
	return c.Follower.Use(ctx, func(ctx context.Context, admin *cluster.Cluster) error { return admin.PruneSpares(ctx, c.sparePolicy) })
}

func (c *Cluster) sparePolicy(ctx context.Context, projectIDs []string) (map[string]limits.Values, error) {
	return catalog.LimitsOfProjects(ctx, c.DB.Queries, projectIDs)
}
