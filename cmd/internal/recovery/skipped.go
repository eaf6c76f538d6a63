package recovery

import (
	"context"
	"errors"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// completeDeletions ends those in skipped clusters in the catalog alone, so that no worker takes them up when the cluster is back.
func (s *installation) completeDeletions(ctx context.Context, choices Choices) error {
	all, err := s.queries.ListClusters(ctx)
	if err != nil {
		return err
	}
	for _, c := range all {
		if choices[c.Name] != Skip {
			continue
		}
		var databases []string
		err := catalog.InTx(ctx, s.catalog, func(tx catalog.Tx) (err error) {
			databases, err = completeDeletionsIn(ctx, tx, c.ID)
			return err
		})
		if err != nil {
			return err
		}
		if len(databases) > 0 {
			s.say("These deletions in the skipped cluster %s were under way, and count as done. A database that is still there stays, for its admin to drop: %s",
				c.Name, someOf(databases))
		}
	}
	return nil
}

func completeDeletionsIn(ctx context.Context, tx catalog.Tx, clusterID string) (databases []string, err error) {
	branches, err := tx.ListCondemnedBranchesOfCluster(ctx, clusterID)
	if err != nil {
		return nil, err
	}
	for _, b := range branches {
		if err := errors.Join(tx.MarkBranchDeleted(ctx, b.ID), tx.MarkBranchClean(ctx, b.ID)); err != nil {
			return nil, err
		}
		databases = append(databases, b.DatabaseName)
	}
	projects, err := tx.ListCondemnedProjectsOfCluster(ctx, clusterID)
	if err != nil {
		return nil, err
	}
	for _, p := range projects {
		if err := completeProjectDeletion(ctx, tx, p); err != nil {
			return nil, err
		}
	}
	unfinished, err := tx.ListJobsOnDeletedOfCluster(ctx, clusterID)
	if err != nil {
		return nil, err
	}
	for _, job := range unfinished {
		if _, err := tx.StartJob(ctx, job.ID); err != nil {
			return nil, err
		}
		if jobs.Is[jobs.DeleteBranch](job) || jobs.Is[jobs.DeleteProject](job) {
			err = tx.CompleteJob(ctx, job.ID)
		} else { // A creation that the deletion has overtaken, whose undo would drop the database.
			err = tx.FailJob(ctx, jobs.InvalidState, interruption, job.ID)
		}
		if err != nil {
			return nil, err
		}
	}
	return databases, nil
}

// completeProjectDeletion leaves the archives to the worker's sweep.
func completeProjectDeletion(ctx context.Context, tx catalog.Tx, p db.Project) error {
	backups, err := tx.MarkAllBackupsDeleting(ctx, p.ID)
	if err != nil {
		return err
	}
	for _, backup := range backups {
		if err := errors.Join(tx.MarkBackupDeleted(ctx, backup.ID), tx.SetBackupCleanup(ctx, backup.Store != nil, backup.ID)); err != nil {
			return err
		}
	}
	event := audit.ProjectDeleted{AppKey: p.AppKey, Env: p.Env}
	return errors.Join(audit.Record(ctx, tx, audit.System(), audit.Subject{ProjectID: p.ID}, event), tx.MarkProjectDeleted(ctx, p.ID))
}
