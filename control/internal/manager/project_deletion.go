package manager

import (
	"context"
	"fmt"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/jobs"
)

// DeleteProject refuses the project's logins and changes from now on, and starts dropping
// all that it has in its cluster. It also repeats a deletion that has failed.
func (m *Manager) DeleteProject(ctx context.Context, c Caller, id string) (Work[Project], error) {
	work := Work[Project]{Result: func(ctx context.Context) (Project, error) { return m.GetProject(ctx, c, id) }}
	err := catalog.InTx(ctx, m.pool, func(tx catalog.Tx) error {
		a, err := enter(ctx, tx.Queries, tx.LockProject, c, id)
		if err != nil {
			return err
		}
		if err := a.check(deleteProject, "project", id); err != nil {
			return err
		}
		if failedBefore := a.project.Status == catalog.Deleting && a.project.Failure != nil; a.project.Status != catalog.Active && !failedBefore {
			return fault.New(fault.InvalidState, "project %s is %s: only an active project can be deleted", id, a.project.Status)
		}
		if err := a.record(ctx, tx, audit.ProjectDeleting{AppKey: a.project.AppKey, Env: a.project.Env}); err != nil {
			return err
		}
		if a.project, err = tx.MarkProjectDeleting(ctx, id); err == nil {
			err = tx.MarkAllBranchesDeleting(ctx, id)
		}
		if err != nil {
			return fmt.Errorf("delete project %s: %w", id, err)
		}
		if work.Resource, err = describeProject(ctx, tx.Queries, a.project); err != nil {
			return err
		}
		work.job, err = a.enqueue(ctx, tx, jobs.DeleteProject)
		return err
	})
	return work, err
}
