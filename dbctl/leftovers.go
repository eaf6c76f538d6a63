package dbctl

import (
	"context"
	"errors"
	"fmt"
	"time"

	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

const leftoverInterval = time.Minute

// sweepLeftovers tries again to drop what failed jobs left in the cluster.
func (w *Worker) sweepLeftovers(ctx context.Context, c primary.Handle) error {
	branches, branchErr := w.queries.ListLeftoverBranches(ctx, c.ID)
	projects, projectErr := w.queries.ListLeftoverProjects(ctx, c.ID)
	err := errors.Join(branchErr, projectErr)
	for _, branch := range branches {
		err = errors.Join(err, w.cleanBranch(ctx, c, branch))
	}
	for _, project := range projects {
		if project.Status == catalog.Deleted {
			err = errors.Join(err, w.cleanProject(ctx, c, project))
		} else {
			err = errors.Join(err, w.resumeDeletion(ctx, project.ID))
		}
	}
	return err
}

// dropLeftoverDatabases removes what earlier branches with this database name could not.
func (w *Worker) dropLeftoverDatabases(ctx context.Context, c primary.Handle, name string) error {
	earlier, err := w.queries.ListBranchesToClean(ctx, c.ID, name)
	if err != nil {
		return fmt.Errorf("list leftover databases: %w", err)
	}
	for _, branch := range earlier {
		if err := w.cleanBranch(ctx, c, branch); err != nil {
			return err
		}
	}
	return nil
}

// cleanBranch also completes a deletion that had failed. A failed creation stays, to show its reason.
func (w *Worker) cleanBranch(ctx context.Context, c primary.Handle, branch db.Branch) error {
	project, err := w.queries.GetProject(ctx, branch.ProjectID)
	if err != nil {
		return fmt.Errorf("read project: %w", err)
	}
	if err := w.dropWithScratch(ctx, c, project, branch); err != nil {
		return err
	}
	return w.inProject(ctx, project.ID, func(tx catalog.Tx, _ db.Project) error {
		branch, err := tx.GetBranch(ctx, branch.ID)
		switch {
		case err != nil:
			return fmt.Errorf("read branch: %w", err)
		case branch.Status == catalog.Failed && branch.Condemned:
			return recordDropped(ctx, tx, branch)
		}
		return tx.MarkBranchClean(ctx, branch.ID)
	})
}

// cleanProject drops the roles of a project whose creation failed.
func (w *Worker) cleanProject(ctx context.Context, c primary.Handle, project db.Project) error {
	if err := c.DropRoles(ctx, w.rolesOf(project)); err != nil {
		return err
	}
	if err := w.queries.MarkProjectClean(ctx, project.ID); err != nil {
		return fmt.Errorf("note that %s is clean: %w", project.ID, err)
	}
	return nil
}

func (w *Worker) resumeDeletion(ctx context.Context, id string) error {
	return w.inProject(ctx, id, func(tx catalog.Tx, project db.Project) error {
		if project.Status != catalog.Deleting || project.Failure == nil { // Someone else was first.
			return nil
		}
		if _, err := tx.MarkProjectDeleting(ctx, id); err != nil {
			return fmt.Errorf("delete %s: %w", id, err)
		}
		_, err := jobs.Enqueue(ctx, tx, jobs.Request{Kind: jobs.DeleteProject, ProjectID: id, CreatedBy: audit.System().ID})
		return err
	})
}
