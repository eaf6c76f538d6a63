package manager

import (
	"context"
	"fmt"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/audit"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/jobs"
)

// maxQueuedJobs bounds the changes that wait for one branch.
const maxQueuedJobs = 10

// CopyRequest says what to copy, and from where.
type CopyRequest struct {
	SourceBranchID *string `json:"source_branch_id"`
	Copy           *string `json:"copy"`
}

// ResetBranch starts replacing a child's content with a fresh copy: by default the same kind of
// copy, and of the same source, as its present one.
func (m *Manager) ResetBranch(ctx context.Context, c Caller, id string, request CopyRequest) (Work[Branch], error) {
	work := m.workOnBranch(id)
	a, err := m.openBranch(ctx, c, id, resetBranch)
	if err != nil {
		return work, err
	}
	measured := m.measureIf(ctx, a, valueOr(request.Copy, valueOr(a.branch.Copy, "")))
	err = m.changeBranch(ctx, c, id, resetBranch, func(tx catalog.Tx, a access) error {
		if a.branch.Protected {
			return fault.New(fault.ProtectedBranch, "main is protected and cannot be reset: to go back to an earlier state, restore a backup in place")
		}
		if err := requireReplaceable(ctx, tx, a.branch, "reset"); err != nil {
			return err
		}
		source, err := findResetSource(ctx, tx, a, request)
		if err != nil {
			return err
		}
		parameters, err := planCopy(ctx, tx, a, source, valueOr(request.Copy, valueOr(a.branch.Copy, catalog.SchemaCopy)), measured)
		if err != nil {
			return err
		}
		work.Resource = describeBranch(a.branch)
		if work.job, err = a.enqueueWith(ctx, tx, jobs.ResetBranch, parameters); err != nil {
			return err
		}
		return a.record(ctx, tx, audit.BranchReset{Slug: a.branch.Slug, SourceBranchID: source.ID, Copy: *parameters.Copy, JobID: work.job.ID})
	})
	return work, err
}

func findResetSource(ctx context.Context, tx catalog.Tx, a access, request CopyRequest) (db.Branch, error) {
	if request.SourceBranchID == nil {
		own, err := tx.GetBranch(ctx, *a.branch.SourceBranchID)
		if catalog.IsNotFound(err) || own.Condemned || own.Status == catalog.Deleted {
			return own, fault.New(fault.InvalidState, "the source of branch %s has been deleted: name another in source_branch_id, such as %s",
				a.branch.Slug, mainAlias).At("source_branch_id")
		}
	}
	source, err := findSource(ctx, tx, a, valueOr(request.SourceBranchID, *a.branch.SourceBranchID))
	if err == nil && source.ID == a.branch.ID {
		return source, fault.Invalid("source_branch_id", "a branch cannot be reset from itself: name another, or leave source_branch_id out")
	}
	return source, err
}

// measureIf spares a schema copy the visit to the cluster.
func (m *Manager) measureIf(ctx context.Context, a access, kind string) measurement {
	if kind != catalog.DataCopy || a.require(copyData) != nil {
		return measurement{}
	}
	return m.measure(ctx, a)
}

// planCopy checks a copy of source into a.branch, or into a new branch if that is zero.
func planCopy(ctx context.Context, tx catalog.Tx, a access, source db.Branch, kind string, measured measurement) (jobs.Parameters, error) {
	parameters := jobs.Parameters{SourceBranchID: &source.ID, Copy: &kind}
	if kind == catalog.SchemaCopy {
		return parameters, nil
	}
	if err := a.require(copyData); err != nil {
		return parameters, err
	}
	if err := requireFitForData(a.branch); err != nil {
		return parameters, err
	}
	f, err := measured.footprint(ctx, tx, a.project)
	if err != nil {
		return parameters, err
	}
	parameters.ReservedBytes = f.byBranch[source.ID]
	return parameters, f.requireRoom(a.branch.ID, parameters.ReservedBytes)
}

// requireFitForData holds whoever asks: the passwords stay, and ci tokens can read them.
func requireFitForData(branch db.Branch) error {
	if branch.CreatedByCI {
		return fault.New(fault.Forbidden, "branch %s was made by a ci token, and those never get another branch's data: make a new branch for it", branch.Slug)
	}
	return nil
}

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
		return fault.New(fault.InvalidState, "branch %s is expired, and only an active branch can be %s: extend it first", branch.Slug, done)
	}
	return fault.New(fault.InvalidState, "branch %s is %s: only an active branch can be %s", branch.Slug, branch.Status, done)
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
