package dbctl

import (
	"context"
	"fmt"
	"time"

	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

func (w *Worker) deleteBranchTask() task {
	return task{timeout: 5 * time.Minute, patient: true, apply: w.deleteBranch, fail: failDrop}
}

func (w *Worker) deleteBranch(ctx context.Context, s subject) (record, error) {
	if err := w.dropWithScratch(ctx, s.cluster, s.project, s.branch); err != nil {
		return nil, err
	}
	return func(ctx context.Context, tx catalog.Tx) error { return recordDropped(ctx, tx, s.branch) }, nil
}

// dropWithScratch drops a branch's database and the scratch databases that belong to it.
func (w *Worker) dropWithScratch(ctx context.Context, c primary.Handle, project db.Project, branch db.Branch) error {
	if err := c.DropDatabase(ctx, databaseOf(branch)); err != nil {
		return err
	}
	oids, err := w.queries.ListScratchOIDsOfBranch(ctx, branch.ID)
	if err != nil {
		return fmt.Errorf("list scratch databases: %w", err)
	}
	if err := c.DropOwnedDatabases(ctx, w.rolesOf(project), oids); err != nil {
		return err
	}
	// The rows' trigger locks the project, and everyone takes that lock before any row.
	err = w.inProject(ctx, project.ID, func(tx catalog.Tx, _ db.Project) error { return tx.ForgetScratchOIDs(ctx, project.ID, oids) })
	if err != nil {
		return fmt.Errorf("forget scratch databases: %w", err)
	}
	return nil
}

// recordDropped marks a branch deleted, with nothing of it left in the cluster.
func recordDropped(ctx context.Context, tx catalog.Tx, branch db.Branch) error {
	if branch.Status != catalog.Deleted {
		if err := tx.MarkBranchDeleted(ctx, branch.ID); err != nil {
			return err
		}
	}
	return tx.MarkBranchClean(ctx, branch.ID)
}

func failDrop(ctx context.Context, tx catalog.Tx, s subject, f failure) error {
	f.leftovers = true
	return failBranch(ctx, tx, s.branch, catalog.Deleting, f)
}
