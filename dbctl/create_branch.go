package dbctl

import (
	"context"
	"fmt"

	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

func (w *Worker) createBranchTask() task {
	return task{timeout: schemaCopyTimeout, copies: true, apply: w.createBranch, undo: dropBranch, fail: failCreation}
}

func (w *Worker) createBranch(ctx context.Context, s subject) (record, error) {
	if s.branch.Status != catalog.Creating {
		return nil, errProjectDeleting
	}
	if err := w.dropLeftoverDatabases(ctx, s.cluster, s.branch.DatabaseName); err != nil {
		return nil, err
	}
	var warnings []string
	err := w.takeName(ctx, s.cluster, s.branch.DatabaseName, func() (err error) {
		warnings, err = w.copyContent(ctx, s, pgcopy.Request{})
		return err
	})
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, tx catalog.Tx) error {
		if settings := s.inheritedSettings(); len(settings) > 0 {
			if _, err := tx.SetBranchSettings(ctx, settings, s.branch.ID); err != nil {
				return err
			}
		}
		if err := tx.ActivateBranch(ctx, warnings, s.branch.ID); err != nil {
			return err
		}
		return tx.EndProgress(ctx, warnings, s.job.ID)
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
	return alertOnBranch(ctx, tx, branch, fmt.Sprintf("%s branch %s failed: %s", from, branch.Slug, f.summary))
}
