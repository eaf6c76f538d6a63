package backups

import (
	"context"
	"fmt"
	"time"

	"axiomdb/dbctl/internal/runner"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/pulse"
)

const (
	// scheduleRetry is how soon backups that had to wait for others are tried again.
	scheduleRetry = 2 * time.Second

	// firstBackupAfter gives a new project the time to get its schema and its first rows. No later interval is shorter.
	firstBackupAfter = 30 * time.Minute

	// scheduledAtOnce leaves room for what people are waiting for, however many projects fall due together.
	scheduledAtOnce = runner.RowsJobs / 2

	// The pause after a failed backup doubles from the first to the longest.
	firstBackupPause   = 10 * time.Minute
	longestBackupPause = 6 * time.Hour
)

// IsPauseOver reports whether a backup may be tried again after so many failures.
func IsPauseOver(failures int64, secondsSinceLast float64) bool {
	if failures == 0 {
		return true
	}
	return secondsSinceLast >= min(firstBackupPause<<min(failures-1, 10), longestBackupPause).Seconds()
}

// Schedule queues the backups that are due, a few at a time. It returns when none is left, or soon before ctx ends.
func (a *Archives) Schedule(ctx context.Context, maxInterval time.Duration) error {
	deadline, _ := ctx.Deadline()
	for {
		more, err := a.scheduleSome(ctx)
		if err != nil || !more || time.Until(deadline) < 2*scheduleRetry || pulse.Sleep(ctx, min(scheduleRetry, maxInterval)) != nil {
			return err
		}
	}
}

// scheduleSome queues those that have waited longest, and reports whether it may have left any.
func (a *Archives) scheduleSome(ctx context.Context) (more bool, err error) {
	err = catalog.InTx(ctx, a.DB.Pool, func(tx catalog.Tx) error {
		// One worker at a time, so that none queues a backup that another just has.
		if err := tx.LockUntilCommit(ctx, "backup schedule"); err != nil {
			return err
		}
		underWay, err := tx.CountScheduledBackupsUnderWay(ctx)
		if err != nil {
			return err
		}
		if underWay >= scheduledAtOnce {
			more = true
			return nil
		}
		schedules, err := tx.ListBackupSchedules(ctx, firstBackupAfter.Seconds(), a.Store.Current())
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
			if interval == 0 || !main.IsFirst && main.SinceMade < interval.Seconds() || !IsPauseOver(main.Failures, main.SinceFailure) {
				continue
			}
			if underWay++; underWay > scheduledAtOnce {
				more = true
				break
			}
			if err := scheduleBackup(ctx, tx, main, policy.BackupRetentionDays); err != nil {
				return fmt.Errorf("schedule backup of %s: %w", main.ProjectID, err)
			}
		}
		return nil
	})
	return more, err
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
