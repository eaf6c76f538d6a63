package dbctl

import (
	"context"
	"errors"
	"fmt"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/names"
)

// addBackupOfRetired records a new backup, of the content that like describes.
func addBackupOfRetired(ctx context.Context, tx catalog.Tx, actor audit.Actor, like db.Backup) (db.Backup, error) {
	policy, err := catalog.Limits(ctx, tx.Queries, like.ProjectID)
	if err != nil {
		return db.Backup{}, err
	}
	backup, err := tx.InsertBackupBeforeRestore(ctx, db.InsertBackupBeforeRestoreParams{
		ID: names.BackupID.New(), ProjectID: like.ProjectID, BranchID: like.BranchID, BranchSlug: like.BranchSlug,
		RestoreJobID: like.RestoreJobID, PgSettings: like.PgSettings, CreatedBy: actor.ID, Days: int32(policy.BackupRetentionDays),
	})
	if err != nil {
		return db.Backup{}, fmt.Errorf("add backup of the old content: %w", err)
	}
	return backup, audit.Record(ctx, tx, actor, aboutBackup(backup), audit.BackupCreated{BackupID: backup.ID, Slug: backup.BranchSlug, Kind: backup.Kind})
}

// backUpRetired makes the first attempt, within the restore's own job, and returns the backup as made or failed.
func (w *Worker) backUpRetired(ctx context.Context, s subject) (backup db.Backup, err error) {
	if s.backup, err = w.queries.GetBackupBeforeRestore(ctx, s.job.ID); err != nil || s.backup.Status != catalog.Creating {
		return s.backup, err
	}
	result, _, err := w.perform(ctx, s, w.createBackupTask())
	if err != nil {
		return db.Backup{}, err
	}
	err = w.inAttempt(ctx, s, func(tx catalog.Tx, _ db.Job) error {
		if err := result(ctx, tx); err != nil {
			return err
		}
		backup, err = tx.GetBackup(ctx, s.backup.ID)
		return err
	})
	return backup, err
}

// tendRetired takes up the databases that finished jobs have left retired.
func (w *Worker) tendRetired(ctx context.Context, c primary.Handle) error {
	all, err := c.ListRetired(ctx)
	for _, retired := range all {
		spent := false
		err = errors.Join(err, w.inProject(ctx, retired.ProjectID, func(tx catalog.Tx, project db.Project) (err error) {
			spent, err = reviewRetired(ctx, tx, project, retired)
			return err
		}))
		if spent {
			err = errors.Join(err, c.DropRetired(ctx, retired.JobID))
		}
	}
	return err
}

// reviewRetired reports whether the catalog proves that the database may go. If it lacks a backup, one is queued in time.
func reviewRetired(ctx context.Context, tx catalog.Tx, project db.Project, retired cluster.Retired) (spent bool, err error) {
	job, err := tx.GetJob(ctx, retired.JobID)
	switch {
	case catalog.IsNotFound(err): // It has been pruned.
	case err != nil || job.FinishedAt == nil:
		return false, err
	case !isRestore(job):
		return job.SwappedAt != nil, nil
	}
	backups, err := tx.GetBackupsOfRetired(ctx, retired.JobID)
	if err != nil || backups.Made {
		return err == nil, err
	}
	if backups.Attempts == 0 || backups.UnderWay || project.Status == catalog.Deleting || !isPauseOver(backups.Attempts, backups.SinceFailure) {
		return false, nil
	}
	return false, retryBackupOfRetired(ctx, tx, retired)
}

func retryBackupOfRetired(ctx context.Context, tx catalog.Tx, retired cluster.Retired) error {
	last, err := tx.GetBackupBeforeRestore(ctx, retired.JobID)
	if err != nil {
		return err
	}
	backup, err := addBackupOfRetired(ctx, tx, audit.System(), last)
	if err != nil {
		return err
	}
	request := jobs.Request{Kind: jobs.CreateBackup, ProjectID: backup.ProjectID, BranchID: &backup.BranchID, CreatedBy: audit.System().ID}
	request.BackupID = &backup.ID
	// The record of a deleted branch can be purged at any time, and its jobs with it.
	if branch, err := tx.GetBranch(ctx, backup.BranchID); catalog.IsNotFound(err) || branch.Status == catalog.Deleted {
		request.BranchID = nil
	}
	_, err = jobs.Enqueue(ctx, tx, request)
	return err
}
