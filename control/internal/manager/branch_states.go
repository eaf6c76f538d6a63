package manager

import (
	"context"
	"fmt"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// maxQueuedJobs bounds the changes that wait for one branch.
const maxQueuedJobs = 10

// requireReplaceable lets one reset or restore at a time at an active branch. done completes "can be".
func requireReplaceable(ctx context.Context, tx catalog.Tx, branch db.Branch, done string) error {
	if err := requireActive(branch, done); err != nil {
		return err
	}
	queued, err := queuedJobs(ctx, tx.Queries, branch)
	for _, job := range queued {
		if kind := jobs.Kind(job.Kind); kind == jobs.ResetBranch || kind == jobs.RestoreBranch {
			return fault.New(fault.InvalidState, "branch %s is being reset or restored already: try again when %s has finished", branch.Slug, job.ID)
		}
	}
	return err
}

func requireActive(branch db.Branch, done string) error {
	switch branch.Status {
	case catalog.Active:
		return nil
	case catalog.Expired:
		return expiredRefusal(branch, done)
	}
	return fault.New(fault.InvalidState, "branch %s is %s: only an active branch can be %s", branch.Slug, branch.Status, done)
}

func expiredRefusal(branch db.Branch, done string) error {
	return fault.New(fault.InvalidState, "branch %s is expired, and only an active branch can be %s: extend it first", branch.Slug, done)
}

func queuedJobs(ctx context.Context, queries *db.Queries, branch db.Branch) ([]db.Job, error) {
	queued, err := queries.ListUnfinishedJobsOfBranch(ctx, branch.ID)
	if err != nil {
		return nil, fmt.Errorf("list jobs of %s: %w", branch.ID, err)
	}
	return queued, nil
}

func requireRoomInQueue(branch db.Branch, queued []db.Job) error {
	if len(queued) < maxQueuedJobs {
		return nil
	}
	return fault.New(fault.RateLimited, "branch %s has %d unfinished jobs: try again when %s has finished", branch.Slug, len(queued), queued[0].ID).
		Beyond(maxQueuedJobs, float64(len(queued)))
}
