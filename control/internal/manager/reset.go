package manager

import (
	"context"
	"fmt"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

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
	source, err := findSourceOr(ctx, tx.Queries, a, "source_branch_id", request.SourceBranchID)
	switch {
	case err != nil:
		return source, err
	case source.ID == a.branch.ID:
		return source, fault.Invalid("source_branch_id", "a branch cannot be reset from itself: name another, or leave source_branch_id out")
	}
	return source, requireCopyable(source)
}

// findSourceOr returns the branch that a request names in field or, if it names none, a child's own source.
func findSourceOr(ctx context.Context, queries *db.Queries, a access, field string, named *string) (db.Branch, error) {
	if named != nil {
		return findBranch(ctx, queries, a, field, *named)
	}
	source, err := queries.GetBranch(ctx, *a.branch.SourceBranchID)
	switch {
	case catalog.IsNotFound(err) || source.Condemned || source.Status == catalog.Deleted:
		return source, fault.New(fault.InvalidState, "the source of branch %s has been deleted: name another branch in %s, such as %s",
			a.branch.Slug, field, mainAlias).At(field)
	case err != nil:
		return source, fmt.Errorf("read source branch: %w", err)
	}
	return source, nil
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
