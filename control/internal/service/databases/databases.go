// Package databases serves the routes that go into a branch's database: queries, tables, diffs and extensions.
package databases

import (
	"context"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/branchdb"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/paging"
	"axiomdb/control/internal/schemadiff"
	"axiomdb/control/internal/service/branches"
	"axiomdb/control/internal/sqlconsole"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

// Service holds the rules of who may do what in a branch's database.
type Service struct {
	Queries *db.Queries
	Cursors *paging.Cursors
	Dialer  *branchdb.Dialer
	Guard   *access.Guard
}

// openDatabase admits a caller to read from a branch that is open.
func (s *Service) openDatabase(ctx context.Context, c access.Caller, id string, p access.Permission) (access.Grant, error) {
	a, err := s.Guard.OpenBranch(ctx, c, id, p)
	if err != nil {
		return a, err
	}
	return a, access.RequireOpen(ctx, s.Queries, c, a.Branch, "looked into")
}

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
func (s *Service) ListTables(ctx context.Context, c access.Caller, branchID string, request paging.Request) (branchdb.Call[paging.Page[sqlconsole.Table]], error) {
	a, err := s.openDatabase(ctx, c, branchID, access.ReadTables)
	if err != nil {
		return nil, err
	}
	p, err := s.Cursors.NewNamePager("tables/"+branchID, request)
	if err != nil {
		return nil, err
	}
	call, _, err := branchdb.Admit(s.Dialer, a, func(ctx context.Context, login branchdb.Logins) (paging.Page[sqlconsole.Table], error) {
		after := sqlconsole.TableName{Schema: p.AfterSchema, Name: p.AfterName}
		tables, more, err := sqlconsole.Tables(ctx, login(a.Branch, names.ReadOnly), after, p.Size)
		page := paging.Page[sqlconsole.Table]{Data: tables}
		if err == nil && more {
			last := tables[len(tables)-1]
			page.Pagination = p.Next(last.Schema, last.Name)
		}
		return page, err
	})
	return call, err
}

// DiffBranch reports what only the branch has as added, and what only the other has as removed.
func (s *Service) DiffBranch(ctx context.Context, c access.Caller, branchID string, request DiffRequest) (branchdb.Call[BranchDiff], error) {
	a, err := s.openDatabase(ctx, c, branchID, access.ReadDiff)
	if err != nil {
		return nil, err
	}
	if request.Against == nil && a.Branch.Protected {
		return nil, fault.Invalid("against", "main has no source: name the branch to compare it with in against")
	}
	other, err := branches.FindSourceOr(ctx, s.Queries, a, "against", request.Against)
	if err != nil {
		return nil, err
	}
	if err := access.RequireOpen(ctx, s.Queries, c, other, "compared"); err != nil {
		return nil, err
	}
	call, _, err := branchdb.Admit(s.Dialer, a, func(ctx context.Context, login branchdb.Logins) (BranchDiff, error) {
		side := func(branch db.Branch) schemadiff.Branch {
			return schemadiff.Branch{Label: branch.Slug, Login: login(branch, names.Owner)}
		}
		diff, err := schemadiff.Compare(ctx, side(other), side(a.Branch))
		return BranchDiff{BranchID: branchID, Against: other.ID, Diff: diff}, err
	}, other)
	return call, err
}
