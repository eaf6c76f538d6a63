package tasks

import (
	"context"
	"errors"
	"fmt"

	"axiomdb/dbctl/internal/backups"
	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/runner"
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
func (t *Tasks) backUpRetired(ctx context.Context, a runner.Attempt) (db.Backup, error) {
	backup, err := t.DB.GetBackupBeforeRestore(ctx, a.Job.ID)
	if err != nil || backup.Status != catalog.Creating {
		return backup, err
	}
	result, _, err := a.Perform(ctx, t.createBackup(jobs.CreateBackup{BackupID: backup.ID}))
	if err != nil {
		return db.Backup{}, err
	}
	err = a.InTx(ctx, func(tx catalog.Tx) error {
		if err := result(ctx, tx); err != nil {
			return err
		}
		backup, err = tx.GetBackup(ctx, backup.ID)
		return err
	})
	return backup, err
}

// SweepRetired drops or backs up what finished jobs have left retired on a server.
func (t *Tasks) SweepRetired(ctx context.Context, h hosting.Hosting, serverID string) error {
	all, err := h.ListRetired(ctx, serverID)
	for _, retired := range all {
		droppable := false
		err = errors.Join(err, t.DB.InProject(ctx, retired.ProjectID, func(tx catalog.Tx, project db.Project) (err error) {
			droppable, err = reviewRetired(ctx, tx, project, serverID, retired)
			return err
		}))
		if droppable {
			err = errors.Join(err, h.DropRetired(ctx, serverID, retired.JobID))
		}
	}
	return err
}

// reviewRetired reports whether the catalog proves that the database may go. If it lacks a backup, one is queued in time.
func reviewRetired(ctx context.Context, tx catalog.Tx, project db.Project, serverID string, retired cluster.Retired) (droppable bool, err error) {
	job, err := tx.GetJob(ctx, retired.JobID)
	switch {
	case catalog.IsNotFound(err): // It has been pruned.
	case err != nil || job.FinishedAt == nil:
		return false, err
	case !isRestore(job):
		branch, err := tx.GetBranch(ctx, retired.BranchID)
		return job.Failure == nil || isReplacedBy(branch, job), err
	}
	tried, err := tx.GetBackupsOfRetired(ctx, retired.JobID)
	if err != nil || tried.Made {
		return err == nil, err
	}
	if tried.Attempts == 0 || tried.UnderWay || project.Status == catalog.Deleting || !backups.IsPauseOver(tried.Attempts, tried.SinceFailure) {
		return false, nil
	}
	return false, retryBackupOfRetired(ctx, tx, serverID, retired)
}

func retryBackupOfRetired(ctx context.Context, tx catalog.Tx, serverID string, retired cluster.Retired) error {
	last, err := tx.GetBackupBeforeRestore(ctx, retired.JobID)
	if err != nil {
		return err
	}
	backup, err := addBackupOfRetired(ctx, tx, audit.System(), last)
	if err != nil {
		return err
	}
	branchID := &backup.BranchID
	// The record of a deleted branch can be purged at any time, and its jobs with it.
	if branch, err := tx.GetBranch(ctx, backup.BranchID); catalog.IsNotFound(err) || branch.Status == catalog.Deleted {
		branchID = nil
	}
	_, err = jobs.Enqueue(ctx, tx, audit.System(), backup.ProjectID, branchID, jobs.CreateBackup{BackupID: backup.ID, ServerID: serverID})
	return err
}
