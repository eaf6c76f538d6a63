package dbctl

import (
	"context"
	"errors"
	"fmt"
	"io"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/db"
)

// failedBackupDays is how long a manual backup that failed stays, to show its reason.
const failedBackupDays = 7

// createBackupTask has no undo: a store keeps nothing of a failed write, and a chore makes sure of that.
func (w *Worker) createBackupTask() task {
	return task{lane: rowsLane, copies: true, apply: w.createBackup, fail: failBackup}
}

func (w *Worker) createBackup(ctx context.Context, s subject) (record, error) {
	backup := s.backup
	if backup.Status != catalog.Creating {
		return nil, fmt.Errorf("backup %s is %s", backup.ID, backup.Status)
	}
	source, settings := cluster.Source(databaseOf(s.branch)), s.branch.PgSettings
	if backup.RestoreJobID != nil {
		source, settings = cluster.Retired{JobID: *backup.RestoreJobID, BranchID: backup.BranchID, ProjectID: backup.ProjectID}, backup.PgSettings
	}
	at, err := w.placeBackup(ctx, s)
	if err != nil {
		return nil, err
	}
	var dumped pgcopy.Dumped
	var archive backupstore.Archive
	err = w.supervise(ctx, s, nil, func(ctx context.Context, report func(pgcopy.Progress)) (err error) {
		report(pgcopy.Progress{Step: stepBackup})
		req := pgcopy.DumpRequest{Project: s.roles, Source: source, Progress: func(p pgcopy.Progress) {
			p.Step = stepBackup
			report(p)
		}}
		dumped, err = pgcopy.Dump(ctx, s.cluster.Cluster, req, func(write func(context.Context, io.Writer) error) (err error) {
			archive, err = w.backups.Put(ctx, at, write)
			return err
		})
		if err != nil {
			return err
		}
		made := backup
		made.SizeBytes, made.Sha256, made.DatabaseBytes = &archive.Size, &archive.SHA256, dumped.DatabaseBytes
		made.Manifest, made.PgSettings, made.Warnings = dumped.Manifest, settings, allStorable(dumped.Warnings)
		return w.backups.PutRecord(ctx, w.key, at, made)
	})
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, tx catalog.Tx) error {
		completed, err := tx.CompleteBackup(ctx, db.CompleteBackupParams{
			ID: backup.ID, SizeBytes: archive.Size, Sha256: archive.SHA256, DatabaseBytes: dumped.DatabaseBytes,
			Manifest: dumped.Manifest, PgSettings: settings, Warnings: allStorable(dumped.Warnings),
		})
		if err == nil && completed == 0 { // It was deleted meanwhile.
			err = tx.SetBackupCleanup(ctx, true, backup.ID)
		}
		if err != nil {
			return err
		}
		return tx.EndProgress(ctx, nil, s.job.ID)
	}, nil
}

// placeBackup records where the archive goes before any of it is there.
func (w *Worker) placeBackup(ctx context.Context, s subject) (backupstore.Location, error) {
	if len(w.backups.Names()) == 0 {
		return backupstore.Location{}, errors.New("the worker has neither a folder nor a bucket for backups")
	}
	at := w.backups.Locate(s.project.ID, s.backup.ID)
	if s.backup.Store != nil && (*s.backup.Store != at.Store || *s.backup.StoreKey != at.Key) {
		// An earlier attempt had other settings. Its store may be the very reason why they were changed.
		if err := w.deleteArchive(ctx, s.backup.Store, s.backup.StoreKey); err != nil {
			w.logger.Warn("an unfinished archive may be left in an earlier store", "store", *s.backup.Store, "key", *s.backup.StoreKey, "error", err)
		}
	}
	return at, w.inAttempt(ctx, s, func(tx catalog.Tx, _ db.Job) error { return tx.SetBackupLocation(ctx, at.Store, at.Key, s.backup.ID) })
}

func failBackup(ctx context.Context, tx catalog.Tx, s subject, f failure) error {
	if changed, err := tx.FailBackup(ctx, f.reason, failedBackupDays, s.backup.ID); err != nil || changed == 0 {
		return err
	}
	return reportBackupFailure(ctx, tx, s.backup, "made", f)
}

func reportBackupFailure(ctx context.Context, tx catalog.Tx, backup db.Backup, verb string, f failure) error {
	event := audit.BackupFailed{BackupID: backup.ID, Slug: backup.BranchSlug, Reason: f.reason}
	if err := audit.Record(ctx, tx, audit.System(), aboutBackup(backup), event); err != nil || f.overtaken {
		return err
	}
	return alerts.Raise(ctx, tx, alerts.Alert{
		Kind: alerts.BackupFailed, ProjectID: &backup.ProjectID, BranchID: &backup.BranchID,
		Message: fmt.Sprintf("%s backup %s of branch %s could not be %s: %s", backup.Kind, backup.ID, backup.BranchSlug, verb, f.summary),
	})
}

func aboutBackup(backup db.Backup) audit.Subject {
	return audit.Subject{ProjectID: backup.ProjectID, BranchID: backup.BranchID}
}
