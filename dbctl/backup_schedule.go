package dbctl

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"axiomdb/internal/audit"
	"axiomdb/internal/backupstore"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/jobs"
)

const (
	backupCheckInterval = time.Minute

	// scheduledAtOnce leaves room for what people are waiting for, however many projects fall due together.
	scheduledAtOnce = rowsJobs / 2

	// The pause after a failed backup doubles from the first to the longest.
	firstBackupPause   = 10 * time.Minute
	longestBackupPause = 6 * time.Hour
)

func (w *Worker) backupChores() []chore {
	every := min(backupCheckInterval, w.sampleInterval)
	if len(w.backups.Names()) == 0 {
		return nil
	}
	return []chore{
		{"look for due backups", every, func(context.Context) error { w.backupsDue.raise(); return nil }, nil},
		{"schedule backups", min(sweepInterval, every), w.scheduleBackups, w.backupsDue},
		w.sharedStoreChore(),
		{"expire backups", every, w.expireBackups, nil},
		{"delete leftover archives", every, w.sweepArchives, nil},
	}
}

func isPauseOver(failures int64, secondsSinceLast float64) bool {
	if failures == 0 {
		return true
	}
	return secondsSinceLast >= min(firstBackupPause<<min(failures-1, 10), longestBackupPause).Seconds()
}

// scheduleBackups queues those that have waited longest, and comes back soon if it has left any.
func (w *Worker) scheduleBackups(ctx context.Context) error {
	return catalog.InTx(ctx, w.catalog, func(tx catalog.Tx) error {
		// One worker at a time, so that none queues a backup that another just has.
		if err := tx.LockUntilCommit(ctx, "backup schedule"); err != nil {
			return err
		}
		underWay, err := tx.CountScheduledBackupsUnderWay(ctx)
		if err != nil {
			return err
		}
		if underWay >= scheduledAtOnce {
			w.backupsDue.raise()
			return nil
		}
		schedules, err := tx.ListBackupSchedules(ctx)
		if err != nil || len(schedules) == 0 {
			return err
		}
		ids := make([]string, len(schedules))
		for i, main := range schedules {
			ids[i] = main.ProjectID
		}
		policies, err := catalog.LimitsOfProjects(ctx, tx.Queries, ids)
		if err != nil {
			return err
		}
		for _, main := range schedules {
			policy := policies[main.ProjectID]
			interval := time.Duration(policy.BackupIntervalHours) * time.Hour
			if interval == 0 || main.SinceMade < interval.Seconds() || !isPauseOver(main.Failures, main.SinceFailure) {
				continue
			}
			if underWay++; underWay > scheduledAtOnce {
				w.backupsDue.raise()
				break
			}
			if err := scheduleBackup(ctx, tx, main, policy.BackupRetentionDays); err != nil {
				return fmt.Errorf("schedule backup of %s: %w", main.ProjectID, err)
			}
		}
		return nil
	})
}

func scheduleBackup(ctx context.Context, tx catalog.Tx, main db.ListBackupSchedulesRow, days int) error {
	if _, err := tx.LockProject(ctx, main.ProjectID); err != nil {
		return err
	}
	branch, err := tx.GetBranch(ctx, main.ID)
	if err != nil || branch.Status != catalog.Active {
		return err
	}
	expiry, err := tx.GetExpiryInDays(ctx, int32(days))
	if err == nil {
		_, _, err = jobs.EnqueueBackup(ctx, tx, audit.System(), branch, catalog.ScheduledBackup, &expiry)
	}
	return err
}

// expireBackups checks each again under its project's lock, which a restore and a deletion also take.
func (w *Worker) expireBackups(ctx context.Context) error {
	expired, err := w.queries.ListExpiredBackups(ctx, nil)
	for _, backup := range expired {
		if backup.SuccessorID != nil {
			if checkErr := w.checkArchive(ctx, *backup.SuccessorID); checkErr != nil {
				err = errors.Join(err, fmt.Errorf("keep backup %s: %w", backup.ID, checkErr))
				continue
			}
		}
		err = errors.Join(err, w.inProject(ctx, backup.ProjectID, func(tx catalog.Tx, _ db.Project) error {
			still, err := tx.ListExpiredBackups(ctx, &backup.ID)
			if err != nil || len(still) == 0 || !reflect.DeepEqual(still[0], backup) {
				return err
			}
			_, _, err = jobs.EnqueueBackupDeletion(ctx, tx, audit.System(), backup.ID, audit.BackupExpired)
			return err
		}))
	}
	return err
}

// checkArchive finds one that is missing or of the wrong size. Only reading all of it would find an altered one.
func (w *Worker) checkArchive(ctx context.Context, backupID string) error {
	backup, err := w.queries.GetBackup(ctx, backupID)
	if err != nil {
		return err
	}
	archive, err := w.backups.Get(ctx, backupstore.ArchiveOf(backup))
	if err != nil {
		return errors.Join(err, backupstore.RecordDamage(ctx, w.catalog, backup, err))
	}
	return archive.Close()
}
