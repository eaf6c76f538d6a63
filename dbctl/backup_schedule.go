package dbctl

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

const (
	backupCheckInterval = time.Minute

	// firstBackupAfter gives a new project the time to get its schema and its first rows. No later interval is shorter.
	firstBackupAfter = 30 * time.Minute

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
		{"delete leftover archives", every, w.sweepArchives, nil},
	}
}

func (w *Worker) repeatOnArchives(ctx context.Context, logger *slog.Logger, name string, pass func(context.Context) error) {
	if len(w.backups.Names()) > 0 {
		repeat(ctx, logger, chore{name, min(backupCheckInterval, w.sampleInterval), pass, nil}, archiveChoreTimeout)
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
		schedules, err := tx.ListBackupSchedules(ctx, firstBackupAfter.Seconds())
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
			if interval == 0 || !main.IsFirst && main.SinceMade < interval.Seconds() || !isPauseOver(main.Failures, main.SinceFailure) {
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
