package jobs

import (
	"context"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

// EnqueueBackup adds a manual or scheduled backup of a branch, the job that fills it and its
// audit event. The caller holds the project's lock. expiresAt is nil for a backup that stays.
func EnqueueBackup(ctx context.Context, tx catalog.Tx, actor audit.Actor, branch db.Branch, kind string, expiresAt *time.Time) (db.Backup, db.Job, error) {
	backup, err := tx.InsertBackup(ctx, db.InsertBackupParams{
		ID: names.BackupID.New(), ProjectID: branch.ProjectID, BranchID: branch.ID, BranchSlug: branch.Slug,
		Kind: kind, CreatedBy: actor.ID, ExpiresAt: expiresAt,
	})
	if err != nil {
		return db.Backup{}, db.Job{}, fmt.Errorf("add backup of %s: %w", branch.ID, err)
	}
	event := audit.BackupCreated{BackupID: backup.ID, Slug: branch.Slug, Kind: kind}
	job, err := enqueueOnBackup(ctx, tx, actor, backup, Request{Kind: CreateBackup, BranchID: &branch.ID}, event)
	return backup, job, err
}

// EnqueueBackupDeletion marks a backup deleting, and adds the job that removes it and its
// audit event. The caller holds the project's lock, and has seen that no job needs the backup.
func EnqueueBackupDeletion(ctx context.Context, tx catalog.Tx, actor audit.Actor, id, reason string) (db.Backup, db.Job, error) {
	backup, err := tx.MarkBackupDeleting(ctx, id)
	if err != nil {
		return db.Backup{}, db.Job{}, fmt.Errorf("delete backup %s: %w", id, err)
	}
	event := audit.BackupDeleted{BackupID: id, Slug: backup.BranchSlug, Reason: reason}
	job, err := enqueueOnBackup(ctx, tx, actor, backup, Request{Kind: DeleteBackup}, event)
	return backup, job, err
}

func enqueueOnBackup(ctx context.Context, tx catalog.Tx, actor audit.Actor, backup db.Backup, request Request, event audit.Event) (db.Job, error) {
	if err := audit.Record(ctx, tx, actor, audit.Subject{ProjectID: backup.ProjectID, BranchID: backup.BranchID}, event); err != nil {
		return db.Job{}, err
	}
	request.ProjectID, request.BackupID = backup.ProjectID, &backup.ID
	request.CreatedBy, request.ActorEmail, request.ActorIP = actor.ID, actor.Email, actor.IP
	return Enqueue(ctx, tx, request)
}
