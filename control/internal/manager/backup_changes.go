package manager

import (
	"context"
	"fmt"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/duration"
)

const longestBackupLife = 10 * duration.Year

// NewBackup is a request for a backup. Without ExpiresIn it stays until someone deletes it.
type NewBackup struct {
	ExpiresIn *string `json:"expires_in"`
}

// CreateBackup starts a backup. That of an expired branch finishes before the branch is dropped.
func (m *Manager) CreateBackup(ctx context.Context, c Caller, branchID string, request NewBackup) (Work[Backup], error) {
	var work Work[Backup]
	err := m.changeBranch(ctx, c, branchID, takeBackup, func(tx catalog.Tx, a access) error {
		expiry, err := request.expiry(c.seenAt)
		if err != nil {
			return err
		}
		if err := requireWhole(a.branch, "backed up"); err != nil {
			return err
		}
		kept, err := tx.CountManualBackups(ctx, a.project.ID)
		if err != nil {
			return fmt.Errorf("count backups: %w", err)
		}
		if most := a.limits.MaxManualBackups; kept >= int64(most) {
			return fault.New(fault.InvalidState, "the project has %d manual backups, and its max_manual_backups is %d: delete one first", kept, most).
				Beyond(float64(most), float64(kept))
		}
		backup, job, err := jobs.EnqueueBackup(ctx, tx, c.actor(), a.branch, catalog.ManualBackup, expiry)
		work = m.workOnBackup(backup, job)
		return err
	})
	return work, err
}

func (r NewBackup) expiry(now time.Time) (*time.Time, error) {
	if r.ExpiresIn == nil {
		return nil, nil
	}
	life, err := duration.ParseStrict(*r.ExpiresIn)
	if err != nil {
		return nil, fault.Invalid("expires_in", "%v", err)
	}
	end := now.Add(life)
	return &end, checkExpiry("expires_in", end, now, longestBackupLife)
}

// DeleteBackup starts removing a backup that no job needs. It also repeats a deletion that has failed.
func (m *Manager) DeleteBackup(ctx context.Context, c Caller, id string) (Work[Backup], error) {
	var work Work[Backup]
	_, backup, err := m.openBackup(ctx, c, id, deleteOwnBackup)
	if err != nil {
		return work, err
	}
	needed := deleteAnyBackup
	if backup.Kind == catalog.ManualBackup && backup.CreatedBy == c.ID() {
		needed = deleteOwnBackup
	}
	err = m.changeBackup(ctx, c, backup, needed, func(tx catalog.Tx, _ access, backup db.Backup) error {
		if err := requireDeletable(ctx, tx, backup); err != nil {
			return err
		}
		deleting, job, err := jobs.EnqueueBackupDeletion(ctx, tx, c.actor(), id, audit.BackupRequested)
		work = m.workOnBackup(deleting, job)
		return err
	})
	return work, err
}

func requireDeletable(ctx context.Context, tx catalog.Tx, backup db.Backup) error {
	failedBefore := backup.Status == catalog.Deleting && backup.Failure != nil
	if backup.Status != catalog.Available && backup.Status != catalog.Failed && !failedBefore {
		return fault.New(fault.InvalidState, "backup %s is %s: only an available or failed backup can be deleted", backup.ID, backup.Status)
	}
	job, err := tx.GetUnfinishedJobOfBackup(ctx, backup.ID)
	switch {
	case catalog.IsNotFound(err):
		return nil
	case err != nil:
		return fmt.Errorf("read jobs of %s: %w", backup.ID, err)
	}
	return fault.New(fault.InvalidState, "backup %s is in use by a %s job: try again when %s has finished", backup.ID, job.Kind, job.ID)
}

func (m *Manager) workOnBackup(backup db.Backup, job db.Job) Work[Backup] {
	return Work[Backup]{Resource: describeBackup(backup), job: job, Result: func(ctx context.Context) (Backup, error) {
		done, err := m.queries.GetBackup(ctx, backup.ID)
		if err != nil {
			return Backup{}, lookupError(err, "backup", backup.ID)
		}
		return describeBackup(done), nil
	}}
}

// requireAvailable refuses a backup without a whole archive. done completes "can be".
func requireAvailable(backup db.Backup, done string) error {
	if backup.Status != catalog.Available {
		return fault.New(fault.InvalidState, "backup %s is %s: only an available backup can be %s", backup.ID, backup.Status, done)
	}
	return nil
}
