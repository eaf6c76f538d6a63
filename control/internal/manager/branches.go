package manager

import (
	"context"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

// Branch is one PostgreSQL database of a project.
type Branch struct {
	ID               string      `json:"id"`
	ProjectID        string      `json:"project_id"`
	Slug             string      `json:"slug"`
	Status           string      `json:"status"`
	DatabaseName     string      `json:"database_name"`
	SourceBranchID   *string     `json:"source_branch_id"`
	Copy             *string     `json:"copy"`
	PgSettings       db.Settings `json:"pg_settings"`
	Lifespan         string      `json:"lifespan"`
	ExpiresAt        *time.Time  `json:"expires_at"`
	Protected        bool        `json:"protected"`
	Failure          *string     `json:"failure,omitempty"`
	Warnings         []string    `json:"warnings,omitempty"`
	StorageBytes     *int64      `json:"storage_bytes,omitempty"`
	QuotaExemptUntil *time.Time  `json:"quota_exempt_until,omitempty"`
	CreatedBy        string      `json:"created_by"`
	CreatedAt        time.Time   `json:"created_at"`
	UpdatedAt        time.Time   `json:"updated_at"`
}

// BranchFilter selects branches of a project.
type BranchFilter struct {
	PageRequest
	Status *string `json:"status"`
	Slug   *string `json:"slug"`
}

// GetBranch returns one branch, also a deleted one.
func (m *Manager) GetBranch(ctx context.Context, c Caller, id string) (Branch, error) {
	a, err := m.openBranch(ctx, c, id, readBranch)
	if err != nil {
		return Branch{}, err
	}
	sizes, err := m.branchSizes(ctx, a, a.branch)
	branch := a.showBranch(a.branch)
	branch.StorageBytes = sizes[id]
	return branch, err
}

// ListBranches returns a project's branches, oldest first.
func (m *Manager) ListBranches(ctx context.Context, c Caller, projectID string, filter BranchFilter) (Page[Branch], error) {
	a, err := m.openProject(ctx, c, projectID, readProject)
	if err != nil {
		return Page[Branch]{}, err
	}
	p, err := m.newPager("branches/"+projectID, filter.PageRequest)
	if err != nil {
		return Page[Branch]{}, err
	}
	rows, err := m.queries.ListBranches(ctx, db.ListBranchesParams{
		ProjectID: projectID, After: p.after, RowLimit: p.rowLimit(), Status: filter.Status, Slug: filter.Slug,
	})
	if err != nil {
		return Page[Branch]{}, fmt.Errorf("list branches of %s: %w", projectID, err)
	}
	sizes, err := m.branchSizes(ctx, a, rows...)
	return pageOf(p, rows, func(row db.Branch) (Branch, int64) {
		branch := a.showBranch(row)
		branch.StorageBytes = sizes[row.ID]
		return branch, row.Seq
	}), err
}

// branchSizes returns the latest samples, by id, of the branches whose metrics the caller may read.
func (m *Manager) branchSizes(ctx context.Context, a access, branches ...db.Branch) (map[string]*int64, error) {
	var ids []string
	for _, branch := range branches {
		if branch.Status != catalog.Deleted && a.caller.standingOnBranch(a.standing, branch).require(readMetrics) == nil {
			ids = append(ids, branch.ID)
		}
	}
	rows, err := m.queries.ListBranchSizes(ctx, ids)
	if err != nil {
		return nil, fmt.Errorf("read sizes of branches: %w", err)
	}
	sizes := map[string]*int64{}
	for _, row := range rows {
		sizes[row.BranchID] = &row.StorageBytes
	}
	return sizes, nil
}

func describeBranch(row db.Branch) Branch {
	return Branch{
		ID: row.ID, ProjectID: row.ProjectID, Slug: row.Slug, Status: row.Status, DatabaseName: row.DatabaseName,
		SourceBranchID: row.SourceBranchID, Copy: row.Copy, PgSettings: row.PgSettings,
		Lifespan: row.Lifespan, ExpiresAt: row.ExpiresAt, Protected: row.Protected, QuotaExemptUntil: row.QuotaExemptUntil,
		Failure: row.Failure, Warnings: row.Warnings, CreatedBy: row.CreatedBy, CreatedAt: row.CreatedAt, UpdatedAt: row.UpdatedAt,
	}
}
