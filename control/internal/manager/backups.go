package manager

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

// Backup is a pg_dump archive of one branch.
type Backup struct {
	ID         string     `json:"id"`
	ProjectID  string     `json:"project_id"`
	BranchID   string     `json:"branch_id"`
	BranchSlug string     `json:"branch_slug"`
	Kind       string     `json:"kind"`
	Status     string     `json:"status"`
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
	PageRequest
	BranchID *string `json:"branch_id"`
	Kind     *string `json:"kind"`
	Status   *string `json:"status"`
}

// GetBackup returns one backup, also a deleted one.
func (m *Manager) GetBackup(ctx context.Context, c Caller, id string) (Backup, error) {
	a, backup, err := m.openBackup(ctx, c, id, readBackups)
	return a.standing.showBackup(backup), err
}

// ListProjectBackups returns them newest first, also those whose branch is gone.
func (m *Manager) ListProjectBackups(ctx context.Context, c Caller, projectID string, filter BackupFilter) (Page[Backup], error) {
	a, err := m.openProject(ctx, c, projectID, readBackups)
	if err != nil {
		return Page[Backup]{}, err
	}
	return m.listBackups(ctx, a, filter)
}

// ListBranchBackups returns one branch's backups, newest first.
func (m *Manager) ListBranchBackups(ctx context.Context, c Caller, branchID string, filter BackupFilter) (Page[Backup], error) {
	a, err := m.openBranch(ctx, c, branchID, readBackups)
	if err != nil {
		return Page[Backup]{}, err
	}
	filter.BranchID = &branchID
	return m.listBackups(ctx, a, filter)
}

func (m *Manager) listBackups(ctx context.Context, a access, filter BackupFilter) (Page[Backup], error) {
	projectID := a.project.ID
	p, err := m.newPager("backups/"+projectID, filter.PageRequest)
	if err != nil {
		return Page[Backup]{}, err
	}
	rows, err := m.queries.ListBackups(ctx, db.ListBackupsParams{
		ProjectID: projectID, Before: p.after, RowLimit: p.rowLimit(), BranchID: filter.BranchID, Kind: filter.Kind, Status: filter.Status,
	})
	if err != nil {
		return Page[Backup]{}, fmt.Errorf("list backups of %s: %w", projectID, err)
	}
	return pageOf(p, rows, func(row db.Backup) (Backup, int64) { return a.standing.showBackup(row), row.Seq }), nil
}

// openBackup admits a caller to read from a backup in any status.
func (m *Manager) openBackup(ctx context.Context, c Caller, id string, p permission) (access, db.Backup, error) {
	backup, err := m.queries.GetBackup(ctx, id)
	if err != nil {
		return access{}, db.Backup{}, lookupError(err, "backup", id)
	}
	a, err := enter(ctx, m.queries, m.queries.GetProject, c, backup.ProjectID)
	if err != nil {
		return access{}, db.Backup{}, err
	}
	a.standing = c.standingOnBranch(a.standing, db.Branch{ID: backup.BranchID})
	return a, backup, a.check(p, "backup", id)
}

// changeBackup is changeProject for a backup that openBackup has returned, which it reads again under the lock.
func (m *Manager) changeBackup(ctx context.Context, c Caller, opened db.Backup, p permission, change func(catalog.Tx, access, db.Backup) error) error {
	return m.changeProject(ctx, c, opened.ProjectID, p, func(tx catalog.Tx, a access) error {
		backup, err := tx.GetBackup(ctx, opened.ID)
		if err != nil {
			return lookupError(err, "backup", opened.ID)
		}
		return change(tx, a, backup)
	})
}

// describeBackup shows as damaged what the catalog keeps available, so that it can still be downloaded, tried and expired.
func describeBackup(row db.Backup) Backup {
	if failure := cmp.Or(row.Failure, row.TrialFailure); row.Status == catalog.Available && failure != nil {
		row.Status, row.Failure = "damaged", failure
	}
	return Backup{
		ID: row.ID, ProjectID: row.ProjectID, BranchID: row.BranchID, BranchSlug: row.BranchSlug, Kind: row.Kind, Status: row.Status,
		SizeBytes: row.SizeBytes, SHA256: row.Sha256, Failure: row.Failure, Warnings: row.Warnings,
		CreatedBy: row.CreatedBy, CreatedAt: row.CreatedAt, FinishedAt: row.FinishedAt, ExpiresAt: row.ExpiresAt,
		VerifiedAt: row.VerifiedAt, Verification: row.Verification,
	}
}
