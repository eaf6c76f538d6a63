package hosting

import (
	"context"
	"errors"
	"fmt"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/secrets"
)

// Cleaner drops things from any Hosting, and keeps the catalog's record of them in step.
type Cleaner struct {
	DB  catalog.DB
	Key *secrets.MasterKey
}

// DropBranch drops a branch and the scratch databases that belong to it.
func (c Cleaner) DropBranch(ctx context.Context, h Hosting, b Branch) (err error) {
	if b.Scratch, err = c.DB.ListScratchOIDsOfBranch(ctx, b.BranchID, b.ServerID); err != nil {
		return fmt.Errorf("list scratch databases: %w", err)
	}
	if err := h.Drop(ctx, b); err != nil || len(b.Scratch) == 0 {
		return err
	}
	// The rows' trigger locks the project, and everyone takes that lock before any row.
	err = c.DB.InProject(ctx, b.Project.ID, func(tx catalog.Tx, _ db.Project) error {
		return tx.ForgetScratch(ctx, b.Project.ID, b.ServerID, b.Scratch)
	})
	if err != nil {
		return fmt.Errorf("forget scratch databases: %w", err)
	}
	return nil
}

// RecordDropped marks a branch deleted, with nothing of it left on its server.
func RecordDropped(ctx context.Context, tx catalog.Tx, branch db.Branch) error {
	if branch.Status != catalog.Deleted {
		if err := tx.MarkBranchDeleted(ctx, branch.ID); err != nil {
			return err
		}
	}
	return tx.MarkBranchClean(ctx, branch.ID)
}

// CleanBranch drops what a failed job has left of a branch. It also completes a deletion that had failed. A failed creation stays, to show its reason.
func (c Cleaner) CleanBranch(ctx context.Context, h Hosting, branch db.Branch) error {
	project, err := c.DB.GetProject(ctx, branch.ProjectID)
	if err != nil {
		return fmt.Errorf("read project: %w", err)
	}
	if err := c.DropBranch(ctx, h, BranchOf(RolesOf(c.Key, project), branch)); err != nil {
		return err
	}
	return c.DB.InProject(ctx, project.ID, func(tx catalog.Tx, _ db.Project) error {
		branch, err := tx.GetBranch(ctx, branch.ID)
		switch {
		case err != nil:
			return fmt.Errorf("read branch: %w", err)
		case branch.Status == catalog.Failed && branch.Condemned:
			return RecordDropped(ctx, tx, branch)
		}
		return tx.MarkBranchClean(ctx, branch.ID)
	})
}

// CleanProject drops what is left of a project whose creation failed.
func (c Cleaner) CleanProject(ctx context.Context, h Hosting, serverID string, project db.Project) error {
	if err := h.DropProject(ctx, serverID, RolesOf(c.Key, project)); err != nil {
		return err
	}
	if err := c.DB.MarkProjectClean(ctx, project.ID); err != nil {
		return fmt.Errorf("note that %s is clean: %w", project.ID, err)
	}
	return nil
}

// Sweep tries again to drop what failed jobs have left on a server.
func (c Cleaner) Sweep(ctx context.Context, h Hosting, serverID string) error {
	branches, branchErr := c.DB.ListLeftoverBranches(ctx, serverID)
	projects, projectErr := c.DB.ListLeftoverProjects(ctx, serverID)
	err := errors.Join(branchErr, projectErr)
	for _, branch := range branches {
		err = errors.Join(err, c.CleanBranch(ctx, h, branch))
	}
	for _, project := range projects {
		if project.Status == catalog.Deleted {
			err = errors.Join(err, c.CleanProject(ctx, h, serverID, project))
		} else {
			err = errors.Join(err, c.resumeDeletion(ctx, project.ID))
		}
	}
	return err
}

func (c Cleaner) resumeDeletion(ctx context.Context, id string) error {
	return c.DB.InProject(ctx, id, func(tx catalog.Tx, project db.Project) error {
		if project.Status != catalog.Deleting || project.Failure == nil { // Someone else was first.
			return nil
		}
		if _, err := tx.MarkProjectDeleting(ctx, id); err != nil {
			return fmt.Errorf("delete %s: %w", id, err)
		}
		_, err := jobs.Enqueue(ctx, tx, audit.System(), id, nil, jobs.DeleteProject{})
		return err
	})
}
