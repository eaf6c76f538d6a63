package dbctl

import (
	"context"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
)

func (w *Worker) deleteProjectTask() task {
	return task{timeout: 30 * time.Minute, patient: true, apply: w.deleteProject, fail: failProjectDeletion}
}

func (w *Worker) deleteProject(ctx context.Context, s subject) (record, error) {
	branches, err := w.queries.ListBranchesToDrop(ctx, s.project.ID)
	if err != nil {
		return nil, fmt.Errorf("list branches: %w", err)
	}
	for _, branch := range branches {
		if err := s.cluster.DropDatabase(ctx, databaseOf(branch)); err != nil {
			return nil, err
		}
	}
	if err := w.deleteBackupsOf(ctx, s.project); err != nil {
		return nil, err
	}
	if err := s.cluster.DropRoles(ctx, s.roles); err != nil { // And the scratch and retired databases.
		return nil, err
	}
	return func(ctx context.Context, tx catalog.Tx) error {
		for _, branch := range branches {
			if err := recordDropped(ctx, tx, branch); err != nil {
				return err
			}
		}
		event := audit.ProjectDeleted{AppKey: s.project.AppKey, Env: s.project.Env}
		if err := audit.Record(ctx, tx, s.requester(), audit.Subject{ProjectID: s.project.ID}, event); err != nil {
			return err
		}
		return tx.MarkProjectDeleted(ctx, s.project.ID)
	}, nil
}

// failProjectDeletion leaves the project deleting, for its owner or the sweep to try again.
// The sweep's own tries fail quietly, so that one fault is one alert.
func failProjectDeletion(ctx context.Context, tx catalog.Tx, s subject, f failure) error {
	if err := tx.FailProjectDeletion(ctx, f.reason, s.project.ID); err != nil || s.job.CreatedBy == audit.System().ID {
		return err
	}
	return reportProjectFailure(ctx, tx, s.project, "deleted", f)
}
