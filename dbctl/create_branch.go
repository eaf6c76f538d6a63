package dbctl

import (
	"context"
	"errors"
	"fmt"
	"time"

	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/alerts"
	"axiomdb/internal/audit"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

var errProjectDeleting = errors.New("the project's deletion began before the branch was copied")

func (w *Worker) createBranchTask() task {
	return task{timeout: 5 * time.Minute, copies: true, apply: w.createBranch, undo: dropBranch, fail: failCreation}
}

func (w *Worker) createBranch(ctx context.Context, s subject) (record, error) {
	if s.branch.Status != catalog.Creating {
		return nil, errProjectDeleting
	}
	source, err := w.queries.GetBranch(ctx, *s.branch.SourceBranchID)
	if err != nil {
		return nil, fmt.Errorf("read source branch: %w", err)
	}
	if err := w.dropLeftoverDatabases(ctx, s.branch.DatabaseName); err != nil {
		return nil, err
	}
	var result pgcopy.Result
	err = w.takeName(ctx, s.branch.DatabaseName, func() (err error) {
		result, err = pgcopy.Schema(ctx, s.cluster, pgcopy.Request{
			Project: s.roles, Source: databaseOf(source), Target: databaseOf(s.branch), CopyTables: s.project.CopyTables,
			Keep: w.blueprints.add,
		})
		return err
	})
	if err != nil {
		return nil, err
	}
	for i, warning := range result.Warnings {
		result.Warnings[i] = storable(warning)
	}
	return func(ctx context.Context, tx catalog.Tx) error {
		return tx.ActivateBranch(ctx, result.Warnings, s.branch.ID)
	}, nil
}

func dropBranch(ctx context.Context, s subject) error {
	return s.cluster.DropDatabase(ctx, databaseOf(s.branch))
}

func failCreation(ctx context.Context, tx catalog.Tx, s subject, f failure) error {
	return failBranch(ctx, tx, s.branch, catalog.Creating, f)
}

// failBranch does nothing to a branch that has left the status from.
func failBranch(ctx context.Context, tx catalog.Tx, branch db.Branch, from string, f failure) error {
	changed, err := tx.FailBranch(ctx, db.FailBranchParams{ID: branch.ID, FromStatus: from, Failure: f.reason, NeedsCleanup: f.leftovers})
	if err != nil || changed == 0 {
		return err
	}
	if err := audit.Record(ctx, tx, audit.System(), aboutBranch(branch), audit.BranchFailed{Slug: branch.Slug, Reason: f.reason}); err != nil {
		return err
	}
	return alerts.Raise(ctx, tx, alerts.Alert{
		Kind: alerts.BranchFailed, ProjectID: &branch.ProjectID, BranchID: &branch.ID,
		Message: fmt.Sprintf("%s branch %s failed: %s", from, branch.Slug, f.summary),
	})
}
