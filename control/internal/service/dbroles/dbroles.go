// Package dbroles holds the rules of the database roles that a team adds to a dedicated branch.
//
// A change is written to branch_roles at once, so that gateways refuse what it takes away, and a job then makes the server match.
package dbroles

import (
	"context"
	"fmt"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/async"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/paging"
	"axiomdb/control/internal/service/credentials"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// Service holds the rules of database roles.
type Service struct {
	Queries     *db.Queries
	Guard       *access.Guard
	Cursors     *paging.Cursors
	Credentials *credentials.Service
}

// Role is one of a branch's. Its URLs are shown only to whoever asks for the role by name.
type Role struct {
	BranchID string `json:"branch_id"`
	Name     string `json:"name"`
	Status   string `json:"status"`
	jobs.RoleRights
	CreatedBy   string    `json:"created_by"`
	CreatedAt   time.Time `json:"created_at"`
	DatabaseURL string    `json:"database_url,omitempty"`
	DirectURL   string    `json:"direct_url,omitempty"`
	Warnings    []string  `json:"warnings,omitempty"`
}

func rightsOf(row db.BranchRole) jobs.RoleRights {
	return jobs.RoleRights{Login: row.Login, Replication: row.Replication, ReadSchemas: row.ReadSchemas, GrantTo: row.GrantTo}
}

func describe(row db.BranchRole) Role {
	return Role{BranchID: row.BranchID, Name: row.Name, Status: row.Status, RoleRights: rightsOf(row), CreatedBy: row.CreatedBy, CreatedAt: row.CreatedAt}
}

// ListRoles returns them oldest first. A shared branch has none.
func (s *Service) ListRoles(ctx context.Context, c access.Caller, branchID string, request paging.Request) (page paging.Page[Role], err error) {
	if _, err := s.Guard.OpenBranch(ctx, c, branchID, access.ReadRoles); err != nil {
		return page, err
	}
	p, err := s.Cursors.NewPager("roles/"+branchID, request)
	if err != nil {
		return page, err
	}
	rows, err := s.Queries.ListBranchRolePage(ctx, branchID, p.After, p.RowLimit())
	if err != nil {
		return page, fmt.Errorf("list roles of %s: %w", branchID, err)
	}
	return paging.PageOf(p, rows, func(row db.BranchRole) (Role, int64) { return describe(row), row.Seq }), nil
}

// DropRole ends a role's passwords now, and queues its drop. A repeated request joins the drop that is under way.
func (s *Service) DropRole(ctx context.Context, c access.Caller, branchID, name string) (work async.Work[Role], err error) {
	err = s.Guard.ChangeBranch(ctx, c, branchID, access.ChangeRoles, func(tx catalog.Tx, a access.Grant) error {
		if err := a.RequireOnMain(access.ChangeMain); err != nil {
			return err
		}
		if err := requireChangeable(a.Branch); err != nil {
			return err
		}
		row, err := tx.MarkBranchRoleDeleting(ctx, branchID, catalog.Storable(name))
		if err != nil {
			return lookupError(err, a.Branch, name)
		}
		if err := requireReplicate(a, row.Replication); err != nil {
			return err
		}
		work.Resource, name = describe(row), row.Name
		if work.Job, err = lastJob(ctx, tx.Queries, a, name); err != nil || isUnfinished(work.Job) && jobs.Is[jobs.DropRole](work.Job) {
			return err
		}
		if err := tx.DeletePasswordsOfRole(ctx, branchID, name); err != nil {
			return fmt.Errorf("delete passwords of %s: %w", name, err)
		}
		if work.Job, err = a.Enqueue(ctx, tx, jobs.DropRole{Name: name}); err != nil {
			return err
		}
		return a.Record(ctx, tx, audit.DatabaseRoleDropped{Slug: a.Branch.Slug, Name: name, JobID: work.Job.ID})
	})
	dropped, jobID := work.Resource, work.Job.ID
	work.Result = func(ctx context.Context) (Role, error) {
		job, err := s.Queries.GetJob(ctx, jobID)
		dropped.Status, dropped.Warnings = catalog.Deleted, job.Warnings
		return dropped, err
	}
	return work, err
}

func requireChangeable(branch db.Branch) error {
	if branch.Hosting != db.Dedicated {
		return fault.New(fault.NeedsDedicatedHosting,
			"branch %s is on a shared cluster, whose roles all projects see: only a branch with dedicated hosting can have further roles", branch.Slug)
	}
	return access.RequireActive(branch, "given other roles")
}

func requireReplicate(a access.Grant, replicates bool) error {
	if !replicates {
		return nil
	}
	return a.Require(access.Replicate)
}

func lookupError(err error, branch db.Branch, name string) error {
	if catalog.IsNotFound(err) {
		return fault.New(fault.NotFound, "branch %s has no role %s: check the name against its list", branch.Slug, fault.Quote(name))
	}
	return fmt.Errorf("read role: %w", err)
}

// lastJob is zero if the role has had none.
func lastJob(ctx context.Context, queries *db.Queries, a access.Grant, name string) (db.Job, error) {
	job, err := queries.GetLastJobOnName(ctx, db.GetLastJobOnNameParams{
		ProjectID: a.Project.ID, BranchID: a.Branch.ID, Kinds: []string{jobs.AddRole{}.Kind(), jobs.DropRole{}.Kind()}, Name: name,
	})
	if err != nil && !catalog.IsNotFound(err) {
		return job, fmt.Errorf("read jobs of role %s: %w", name, err)
	}
	return job, nil
}

func isUnfinished(job db.Job) bool { return job.ID != "" && job.FinishedAt == nil }
