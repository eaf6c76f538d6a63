// Package jobs is what the control plane and the workers agree on: the kinds of work, and how it is queued.
//
// A job is a row of the catalog's jobs table, and that row is the truth. A notification only
// tells workers to read it, so one that is lost or repeated does no harm.
package jobs

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

// These channels are notified with the id of a job.
const (
	QueueChannel    = "axiomdb_queue" // it is new, or it may be its turn
	FinishedChannel = "axiomdb_jobs"  // it has succeeded or failed
)

// The error codes of a failed job, which are also those of the API's answer.
const (
	InvalidState          = "INVALID_STATE"
	NameTaken             = "NAME_TAKEN"
	NeedsDedicatedHosting = "NEEDS_DEDICATED_HOSTING"
	NotFound              = "NOT_FOUND"
	OutsideHistory        = "OUTSIDE_HISTORY"
	ProvisioningFailed    = "PROVISIONING_FAILED"
	StorageQuotaExceeded  = "STORAGE_QUOTA_EXCEEDED"

	// ValidationError is for a setting or an extension that PostgreSQL refuses.
	ValidationError = "VALIDATION_ERROR"
)

// Enqueue adds a job, which workers see once tx commits. branchID is nil for work on a project as a whole.
// actor is also that of an audit event that the job's end writes.
func Enqueue(ctx context.Context, tx catalog.Tx, actor audit.Actor, projectID string, branchID *string, args Args) (job db.Job, err error) {
	row := db.InsertJobParams{ID: names.JobID.New(), Kind: args.Kind(), ProjectID: projectID, BranchID: branchID, CreatedBy: actor.ID}
	if actor.Email != "" {
		row.ActorEmail = &actor.Email
	}
	if actor.IP.IsValid() {
		row.ActorIP = &actor.IP
	}
	if row.Args, err = json.Marshal(args); err == nil {
		job, err = tx.InsertJob(ctx, row)
	}
	if err != nil {
		return db.Job{}, fmt.Errorf("queue %s: %w", row.Kind, err)
	}
	return job, nil
}

// Requester returns the actor that Enqueue was given.
func Requester(job db.Job) audit.Actor {
	actor := audit.Actor{ID: job.CreatedBy}
	if job.ActorEmail != nil {
		actor.Email = *job.ActorEmail
	}
	if job.ActorIP != nil {
		actor.IP = *job.ActorIP
	}
	return actor
}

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
	job, err := enqueueOnBackup(ctx, tx, actor, backup, &branch.ID, CreateBackup{BackupID: backup.ID}, event)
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
	job, err := enqueueOnBackup(ctx, tx, actor, backup, nil, DeleteBackup{BackupID: id}, event)
	return backup, job, err
}

func enqueueOnBackup(ctx context.Context, tx catalog.Tx, actor audit.Actor, backup db.Backup, branchID *string, args Args, event audit.Event) (db.Job, error) {
	if err := audit.Record(ctx, tx, actor, audit.Subject{ProjectID: backup.ProjectID, BranchID: backup.BranchID}, event); err != nil {
		return db.Job{}, err
	}
	return Enqueue(ctx, tx, actor, backup.ProjectID, branchID, args)
}
