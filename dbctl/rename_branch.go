package dbctl

import (
	"context"
	"errors"
	"fmt"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
)

func (w *Worker) renameBranchTask() task {
	return task{timeout: 2 * time.Minute, patient: true, apply: w.renameBranch, undo: restoreName, fail: forgetRename}
}

func (w *Worker) renameBranch(ctx context.Context, s subject) (record, error) {
	rename, err := w.queries.GetRename(ctx, s.branch.ID)
	if err != nil {
		return nil, fmt.Errorf("read new name: %w", err)
	}
	if err := w.dropLeftoverDatabases(ctx, s.cluster, rename.DatabaseName); err != nil {
		return nil, err
	}
	err = w.takeName(ctx, s.cluster, rename.DatabaseName, func() error {
		return s.cluster.RenameDatabase(ctx, cluster.Database{BranchID: s.branch.ID, Name: rename.DatabaseName})
	})
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, tx catalog.Tx) error { return recordRename(ctx, tx, s) }, nil
}

// recordRename reads the branch again, since the branch may have expired or been extended meanwhile.
func recordRename(ctx context.Context, tx catalog.Tx, s subject) error {
	before, err := tx.GetBranch(ctx, s.branch.ID)
	if err != nil {
		return err
	}
	rename, err := tx.TakeRename(ctx, s.branch.ID)
	if err != nil {
		return err
	}
	after, err := tx.SetBranchName(ctx, s.branch.ID, rename.Slug, rename.DatabaseName)
	if err == nil && rename.Lifespan != nil {
		after, err = tx.SetBranchLife(ctx, *rename.Lifespan, rename.ExpiresAt, s.branch.ID)
	}
	if err != nil {
		return err
	}
	return audit.Record(ctx, tx, s.requester(), aboutBranch(after), audit.BranchChange(before, after))
}

// restoreName matters when a rename ran out of time and went through all the same.
func restoreName(ctx context.Context, s subject) error {
	if err := s.cluster.RenameDatabase(ctx, databaseOf(s.branch)); !errors.Is(err, cluster.ErrNoDatabase) {
		return err
	}
	return nil
}

// forgetRename raises no alert for a plain refusal, which leaves the branch as it was.
func forgetRename(ctx context.Context, tx catalog.Tx, s subject, f failure) error {
	if _, err := tx.TakeRename(ctx, s.branch.ID); err != nil || !f.stuck {
		return err
	}
	message := fmt.Sprintf("renaming branch %s failed: %s", s.branch.Slug, f.summary)
	if f.leftovers {
		message += ". Check that its database is still called " + s.branch.DatabaseName
	}
	return alertOnBranch(ctx, tx, s.branch, message)
}
