// Package backups takes, lists, deletes and downloads backups. Package branches restores them.
package backups

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/async"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
	"axiomdb/control/internal/input"
	"axiomdb/control/internal/paging"
	"axiomdb/control/internal/ratelimit"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/duration"
)

// Service holds the rules of backups.
type Service struct {
	Catalog   *pgxpool.Pool
	Queries   *db.Queries
	Cursors   *paging.Cursors
	Downloads *ratelimit.Concurrency
	Guard     *access.Guard
	Logger    *slog.Logger
	Store     *backupstore.Store // nil if this process has none
}

// Backup is a pg_dump archive of one branch.
type Backup struct {
	ID         string     `json:"id"`
	ProjectID  string     `json:"project_id"`
	BranchID   string     `json:"branch_id"`
	BranchSlug string     `json:"branch_slug"`
	Kind       string     `json:"kind"`
	Status     string     `json:"status"`
	Holds      db.Holds   `json:"holds"`
	SizeBytes  *int64     `json:"size_bytes"`
	SHA256     *string    `json:"sha256"`
	Failure    *string    `json:"failure,omitempty"`
	Warnings   []string   `json:"warnings,omitempty"`
	CreatedBy  string     `json:"created_by"`
	CreatedAt  time.Time  `json:"created_at"`
	FinishedAt *time.Time `json:"finished_at"`
	ExpiresAt  *time.Time `json:"expires_at"`

	VerifiedAt   *time.Time `json:"verified_at"`
	Verification *string    `json:"verification"`
}

// BackupFilter selects backups of a project.
type BackupFilter struct {
	paging.Request
	BranchID *string `json:"branch_id"`
	Kind     *string `json:"kind"`
	Status   *string `json:"status"`
}

// GetBackup returns one backup, also a deleted one.
func (s *Service) GetBackup(ctx context.Context, c access.Caller, id string) (Backup, error) {
	a, backup, err := s.Guard.OpenBackup(ctx, c, id, access.ReadBackups)
	return showBackup(a.Role, backup), err
}

// ListProjectBackups returns them newest first, also those whose branch is gone.
func (s *Service) ListProjectBackups(ctx context.Context, c access.Caller, projectID string, filter BackupFilter) (paging.Page[Backup], error) {
	a, err := s.Guard.OpenProject(ctx, c, projectID, access.ReadBackups)
	if err != nil {
		return paging.Page[Backup]{}, err
	}
	return s.listBackups(ctx, a, filter)
}

// ListBranchBackups returns one branch's backups, newest first.
func (s *Service) ListBranchBackups(ctx context.Context, c access.Caller, branchID string, filter BackupFilter) (paging.Page[Backup], error) {
	a, err := s.Guard.OpenBranch(ctx, c, branchID, access.ReadBackups)
	if err != nil {
		return paging.Page[Backup]{}, err
	}
	filter.BranchID = &branchID
	return s.listBackups(ctx, a, filter)
}

func (s *Service) listBackups(ctx context.Context, a access.Grant, filter BackupFilter) (paging.Page[Backup], error) {
	projectID := a.Project.ID
	p, err := s.Cursors.NewPager("backups/"+projectID, filter.Request)
	if err != nil {
		return paging.Page[Backup]{}, err
	}
	rows, err := s.Queries.ListBackups(ctx, db.ListBackupsParams{
		ProjectID: projectID, Before: p.After, RowLimit: p.RowLimit(), BranchID: filter.BranchID, Kind: filter.Kind, Status: filter.Status,
	})
	if err != nil {
		return paging.Page[Backup]{}, fmt.Errorf("list backups of %s: %w", projectID, err)
	}
	return paging.PageOf(p, rows, func(row db.Backup) (Backup, int64) { return showBackup(a.Role, row), row.Seq }), nil
}

// describeBackup shows as damaged what the catalog keeps available, so that it can still be downloaded, tried and expired.
func describeBackup(row db.Backup) Backup {
	if failure := cmp.Or(row.Failure, row.TrialFailure); row.Status == catalog.Available && failure != nil {
		row.Status, row.Failure = "damaged", failure
	}
	return Backup{
		ID: row.ID, ProjectID: row.ProjectID, BranchID: row.BranchID, BranchSlug: row.BranchSlug, Kind: row.Kind, Status: row.Status, Holds: row.Holds,
		SizeBytes: row.SizeBytes, SHA256: row.Sha256, Failure: row.Failure, Warnings: row.Warnings,
		CreatedBy: row.CreatedBy, CreatedAt: row.CreatedAt, FinishedAt: row.FinishedAt, ExpiresAt: row.ExpiresAt,
		VerifiedAt: row.VerifiedAt, Verification: row.Verification,
	}
}

func showBackup(r access.Role, row db.Backup) Backup {
	row.TrialFailure, row.Warnings = r.RedactFailure(row.TrialFailure), r.RedactWarnings(row.Warnings)
	return describeBackup(row)
}

const longestBackupLife = 10 * duration.Year

// NewBackup is a request for a backup. Without ExpiresIn it stays until someone deletes it.
type NewBackup struct {
	ExpiresIn *string `json:"expires_in"`
}

// CreateBackup starts a backup. That of an expired branch finishes before the branch is dropped.
func (s *Service) CreateBackup(ctx context.Context, c access.Caller, branchID string, request NewBackup) (async.Work[Backup], error) {
	var work async.Work[Backup]
	err := s.Guard.ChangeBranch(ctx, c, branchID, access.TakeBackup, func(tx catalog.Tx, a access.Grant) error {
		expiry, err := input.ExpiryIn("expires_in", request.ExpiresIn, c.Now, longestBackupLife)
		if err != nil {
			return err
		}
		if err := access.RequireActiveOrExpired(a.Branch, "backed up"); err != nil {
			return err
		}
		kept, err := tx.CountManualBackups(ctx, a.Project.ID)
		if err != nil {
			return fmt.Errorf("count backups: %w", err)
		}
		if most := a.Limits.MaxManualBackups; kept >= int64(most) {
			return fault.New(fault.InvalidState, "the project has %d manual backups, and its max_manual_backups is %d: delete one first", kept, most).
				Beyond(float64(most), float64(kept))
		}
		backup, job, err := jobs.EnqueueBackup(ctx, tx, c.Actor(), a.Branch, catalog.ManualBackup, expiry)
		work = s.workOnBackup(backup, job)
		return err
	})
	return work, err
}

// DeleteBackup starts removing a backup that no job needs. It also repeats a deletion that has failed.
func (s *Service) DeleteBackup(ctx context.Context, c access.Caller, id string) (async.Work[Backup], error) {
	var work async.Work[Backup]
	_, backup, err := s.Guard.OpenBackup(ctx, c, id, access.DeleteOwnBackup)
	if err != nil {
		return work, err
	}
	needed := access.DeleteAnyBackup
	if backup.Kind == catalog.ManualBackup && backup.CreatedBy == c.ID() {
		needed = access.DeleteOwnBackup
	}
	err = s.Guard.ChangeBackup(ctx, c, backup, needed, func(tx catalog.Tx, _ access.Grant, backup db.Backup) error {
		if err := requireDeletable(ctx, tx, backup); err != nil {
			return err
		}
		deleting, job, err := jobs.EnqueueBackupDeletion(ctx, tx, c.Actor(), id, audit.BackupRequested)
		work = s.workOnBackup(deleting, job)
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

func (s *Service) workOnBackup(backup db.Backup, job db.Job) async.Work[Backup] {
	return async.Work[Backup]{Resource: describeBackup(backup), Job: job, Result: func(ctx context.Context) (Backup, error) {
		done, err := s.Queries.GetBackup(ctx, backup.ID)
		if err != nil {
			return Backup{}, access.LookupError(err, "backup", backup.ID)
		}
		return describeBackup(done), nil
	}}
}

// ReplayBackup resumes the wait for a backup.
func (s *Service) ReplayBackup(ctx context.Context, c access.Caller, earlier idempotency.Outcome) (async.Work[Backup], error) {
	_, backup, err := s.Guard.OpenBackup(ctx, c, earlier.ResourceID, access.TakeBackup)
	if err != nil {
		return async.Work[Backup]{}, err
	}
	job, err := s.Queries.GetFirstJobOfBackup(ctx, backup.ID)
	return s.workOnBackup(backup, job), idempotency.ReplayError(err, earlier)
}
