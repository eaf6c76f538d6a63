package dbctl

import (
	"context"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

func (w *Worker) createProjectTask() task {
	return task{timeout: 2 * time.Minute, apply: w.createProject, undo: dropProject, fail: failProject}
}

func (w *Worker) createProject(ctx context.Context, s subject) (record, error) {
	if err := w.dropLeftoverDatabases(ctx, s.cluster, s.branch.DatabaseName); err != nil {
		return nil, err
	}
	if err := w.dropLeftoverRoles(ctx, s); err != nil {
		return nil, err
	}
	if err := s.cluster.CreateRoles(ctx, s.roles); err != nil {
		return nil, err
	}
	err := w.takeName(ctx, s.cluster, s.branch.DatabaseName, func() error { return s.cluster.CreateEmptyDatabase(ctx, s.roles, databaseOf(s.branch)) })
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, tx catalog.Tx) error {
		if err := tx.ActivateBranch(ctx, nil, s.branch.ID); err != nil {
			return err
		}
		return tx.ActivateProject(ctx, s.project.ID)
	}, nil
}

// dropLeftoverRoles removes what an earlier project of this name could not.
func (w *Worker) dropLeftoverRoles(ctx context.Context, s subject) error {
	earlier, err := w.queries.ListProjectsToClean(ctx, s.cluster.ID, s.project.AppKey, s.project.Env)
	if err != nil {
		return fmt.Errorf("list leftover roles: %w", err)
	}
	for _, project := range earlier {
		if err := w.cleanProject(ctx, s.cluster, project); err != nil {
			return err
		}
	}
	return nil
}

func dropProject(ctx context.Context, s subject) error {
	if err := dropBranch(ctx, s); err != nil {
		return err
	}
	return s.cluster.DropRoles(ctx, s.roles)
}

// failProject deletes the project, so that the request can be repeated.
func failProject(ctx context.Context, tx catalog.Tx, s subject, f failure) error {
	_, err := tx.FailBranch(ctx, db.FailBranchParams{ID: s.branch.ID, FromStatus: catalog.Creating, Failure: f.reason, NeedsCleanup: f.leftovers})
	if err != nil {
		return err
	}
	if err := tx.MarkBranchDeleted(ctx, s.branch.ID); err != nil {
		return err
	}
	if err := tx.FailProject(ctx, f.reason, f.leftovers, s.project.ID); err != nil {
		return err
	}
	return reportProjectFailure(ctx, tx, s.project, "created", f)
}

func reportProjectFailure(ctx context.Context, tx catalog.Tx, project db.Project, verb string, f failure) error {
	if err := audit.Record(ctx, tx, audit.System(), audit.Subject{ProjectID: project.ID}, audit.ProjectFailed{Reason: f.reason}); err != nil {
		return err
	}
	return alerts.Raise(ctx, tx, alerts.Alert{
		Kind: alerts.ProjectFailed, ProjectID: &project.ID,
		Message: fmt.Sprintf("project %s in %s could not be %s: %s", project.AppKey, project.Env, verb, f.summary),
	})
}
