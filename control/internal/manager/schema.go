package manager

import (
	"context"

	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/schemadiff"
	"axiomdb/control/internal/sqlconsole"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

// DiffRequest names the branch to compare with, by default the source.
type DiffRequest struct {
	Against *string `json:"against"`
}

// BranchDiff leads from the schema of one branch to that of another.
type BranchDiff struct {
	BranchID string `json:"branch_id"`
	Against  string `json:"against"`
	*schemadiff.Diff
}

// ListTables returns a branch's tables and views, by schema and name.
func (m *Manager) ListTables(ctx context.Context, c Caller, branchID string, request PageRequest) (Visit[Page[sqlconsole.Table]], error) {
	a, err := m.openDatabase(ctx, c, branchID, readTables)
	if err != nil {
		return nil, err
	}
	p, err := m.newNamePager("tables/"+branchID, request)
	if err != nil {
		return nil, err
	}
	visit, _, err := newVisit(m, a, func(ctx context.Context, login logins) (Page[sqlconsole.Table], error) {
		after := sqlconsole.TableName{Schema: p.afterSchema, Name: p.afterName}
		tables, more, err := sqlconsole.Tables(ctx, login(a.branch, names.ReadOnly), after, p.size)
		page := Page[sqlconsole.Table]{Data: tables}
		if err == nil && more {
			last := tables[len(tables)-1]
			page.Pagination = p.next(last.Schema, last.Name)
		}
		return page, err
	})
	return visit, err
}

// DiffBranch reports what only the branch has as added, and what only the other has as removed.
func (m *Manager) DiffBranch(ctx context.Context, c Caller, branchID string, request DiffRequest) (Visit[BranchDiff], error) {
	a, err := m.openDatabase(ctx, c, branchID, readDiff)
	if err != nil {
		return nil, err
	}
	if request.Against == nil && a.branch.Protected {
		return nil, fault.Invalid("against", "main has no source: name the branch to compare it with in against")
	}
	other, err := findSourceOr(ctx, m.queries, a, "against", request.Against)
	if err != nil {
		return nil, err
	}
	if err := requireOpen(ctx, m.queries, c, other, "compared"); err != nil {
		return nil, err
	}
	visit, _, err := newVisit(m, a, func(ctx context.Context, login logins) (BranchDiff, error) {
		side := func(branch db.Branch) schemadiff.Branch {
			return schemadiff.Branch{Label: branch.Slug, Login: login(branch, names.Owner)}
		}
		diff, err := schemadiff.Compare(ctx, side(other), side(a.branch))
		return BranchDiff{BranchID: branchID, Against: other.ID, Diff: diff}, err
	})
	return visit, err
}
