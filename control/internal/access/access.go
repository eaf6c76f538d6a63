// Package access says who a caller is and what they may do, and runs their changes.
//
// A rule about a project starts with a method of Guard. The Open methods admit a read. The Change methods run a
// function in a transaction that holds the project's lock; its Grant records the audit event and queues
// the job in that same transaction.
package access

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/limits"
	"axiomdb/internal/names"
)

// Guard admits callers to projects, branches and backups.
type Guard struct {
	Catalog *pgxpool.Pool
	Queries *db.Queries // outside any transaction: using it inside one can make the pool run dry
}

// Grant is a caller's checked access to a project, or to one of its branches.
type Grant struct {
	Role
	Caller  Caller
	Project db.Project
	Branch  db.Branch // zero unless the access is to a branch
	Limits  limits.Values

	opened Permission // what admitted the caller to Branch
}

// Record writes the audit event of a change to the project or branch.
func (a Grant) Record(ctx context.Context, tx catalog.Tx, event audit.Event) error {
	return audit.Record(ctx, tx, a.Caller.Actor(), audit.Subject{ProjectID: a.Project.ID, BranchID: a.Branch.ID}, event)
}

// Enqueue starts a job on the project or branch, in the caller's name.
func (a Grant) Enqueue(ctx context.Context, tx catalog.Tx, args jobs.Args) (db.Job, error) {
	return jobs.Enqueue(ctx, tx, a.Caller.Actor(), a.Project.ID, a.branchID(), args)
}

// EnqueueOnce lets callers share a job that has yet to start, so that they cannot fill the queue.
func (a Grant) EnqueueOnce(ctx context.Context, tx catalog.Tx, args jobs.Args) (db.Job, error) {
	job, err := tx.GetWaitingJobOfKind(ctx, a.Project.ID, args.Kind(), a.branchID())
	if catalog.IsNotFound(err) {
		return a.Enqueue(ctx, tx, args)
	}
	return job, err
}

func (a Grant) branchID() *string {
	if a.Branch.ID == "" {
		return nil
	}
	return &a.Branch.ID
}

func (a Grant) Names() names.Project {
	return names.Project{AppKey: a.Project.AppKey, Env: a.Project.Env}
}

// OpenProject admits a caller to read from a project in any status.
func (g *Guard) OpenProject(ctx context.Context, c Caller, id string, p Permission) (Grant, error) {
	a, err := g.Enter(ctx, c, id)
	if err != nil {
		return Grant{}, err
	}
	return a, a.Check(p, "project", id)
}

// OpenBranch admits a caller to read from a branch in any status.
func (g *Guard) OpenBranch(ctx context.Context, c Caller, id string, p Permission) (Grant, error) {
	branch, err := g.Queries.GetBranch(ctx, id)
	if err != nil {
		return Grant{}, LookupError(err, "branch", id)
	}
	a, err := g.Enter(ctx, c, branch.ProjectID)
	if err != nil {
		return Grant{}, err
	}
	a.Branch, a.Role, a.opened = branch, c.RoleOnBranch(a.Role, branch), p
	return a, a.Check(p, "branch", id)
}

// ChangeProject runs change in a transaction that holds the lock of a project in service.
func (g *Guard) ChangeProject(ctx context.Context, c Caller, id string, p Permission, change func(catalog.Tx, Grant) error) error {
	return catalog.InTx(ctx, g.Catalog, func(tx catalog.Tx) error { return changeProject(ctx, tx, c, id, p, change) })
}

// ChangePlacement is ChangeProject while no other project is being placed, and no cluster or host changes.
func (g *Guard) ChangePlacement(ctx context.Context, c Caller, id string, p Permission, change func(catalog.Tx, Grant) error) error {
	return catalog.InTx(ctx, g.Catalog, func(tx catalog.Tx) error {
		if err := LockProjectList(ctx, tx); err != nil {
			return err
		}
		return changeProject(ctx, tx, c, id, p, change)
	})
}

func changeProject(ctx context.Context, tx catalog.Tx, c Caller, id string, p Permission, change func(catalog.Tx, Grant) error) error {
	a, err := EnterLocked(ctx, tx, c, id)
	if err != nil {
		return err
	}
	if err := a.Check(p, "project", id); err != nil {
		return err
	}
	if err := a.RequireInService(); err != nil {
		return err
	}
	return change(tx, a)
}

// ChangeBranch is ChangeProject for one branch, in any status. The project's lock covers its branches.
func (g *Guard) ChangeBranch(ctx context.Context, c Caller, id string, p Permission, change func(catalog.Tx, Grant) error) error {
	return catalog.InTx(ctx, g.Catalog, func(tx catalog.Tx) error {
		beforeLock, err := tx.GetBranch(ctx, id)
		if err != nil {
			return LookupError(err, "branch", id)
		}
		a, err := EnterLocked(ctx, tx, c, beforeLock.ProjectID)
		if err != nil {
			return err
		}
		if a.Branch, err = tx.GetBranch(ctx, id); err != nil {
			return LookupError(err, "branch", id)
		}
		a.Role, a.opened = c.RoleOnBranch(a.Role, a.Branch), p
		if err := a.Check(p, "branch", id); err != nil {
			return err
		}
		if err := a.RequireInService(); err != nil {
			return err
		}
		return change(tx, a)
	})
}

// Enter finds the caller's role and checks nothing: follow it with Grant.Check.
func (g *Guard) Enter(ctx context.Context, c Caller, projectID string) (Grant, error) {
	return enter(ctx, g.Queries, g.Queries.GetProject, c, projectID)
}

// EnterLocked is Guard.Enter that also takes the project's lock, in any status.
func EnterLocked(ctx context.Context, tx catalog.Tx, c Caller, projectID string) (Grant, error) {
	a, err := enter(ctx, tx.Queries, tx.LockProject, c, projectID)
	if err == nil { // The token may have been revoked or rotated while this request waited for the lock.
		a.Caller, err = c.again(ctx, tx.Queries)
	}
	return a, err
}

// To a project that does not exist, everyone is an outsider.
func enter(ctx context.Context, queries *db.Queries, read func(context.Context, string) (db.Project, error), c Caller, projectID string) (Grant, error) {
	project, err := read(ctx, projectID)
	if catalog.IsNotFound(err) {
		return Grant{}, nil
	}
	if err != nil {
		return Grant{}, fmt.Errorf("read project: %w", err)
	}
	s, err := c.roleInProject(ctx, queries, projectID)
	if err != nil || s == outsider {
		return Grant{}, err
	}
	values, err := catalog.Limits(ctx, queries, projectID)
	return Grant{Role: s, Caller: c, Project: project, Limits: values}, err
}

// Check gives an outsider the answer that a wrong id would get.
func (a Grant) Check(p Permission, noun, id string) error {
	if a.Role == outsider {
		return NotFound(noun, id)
	}
	return a.Require(p)
}

// RequireOnMain asks for a further permission if the access is to main.
func (a Grant) RequireOnMain(p Permission) error {
	if !a.Branch.Protected {
		return nil
	}
	return a.Require(p)
}

// RequireInService refuses a project that is neither active nor updating.
func (a Grant) RequireInService() error {
	if status := a.Project.Status; status != catalog.Active && status != catalog.Updating {
		return fault.New(fault.InvalidState, "project %s is %s, and this needs it to be active", a.Project.ID, status)
	}
	return nil
}

// NotFound is the same for what does not exist and for what the caller may not see.
func NotFound(noun, id string) *fault.Error {
	return fault.New(fault.NotFound, "there is no %s %s that this token can see: check the id", noun, fault.Quote(id))
}

// LookupError explains a failure to read a row by its id.
func LookupError(err error, noun, id string) error {
	if catalog.IsNotFound(err) {
		return NotFound(noun, id)
	}
	return fmt.Errorf("read %s: %w", noun, err)
}

// OpenBackup admits a caller to read from a backup in any status.
func (g *Guard) OpenBackup(ctx context.Context, c Caller, id string, p Permission) (Grant, db.Backup, error) {
	backup, err := g.Queries.GetBackup(ctx, id)
	if err != nil {
		return Grant{}, db.Backup{}, LookupError(err, "backup", id)
	}
	a, err := g.Enter(ctx, c, backup.ProjectID)
	if err != nil {
		return Grant{}, db.Backup{}, err
	}
	if a.Role, err = c.roleOnBackup(ctx, g.Queries, a.Role, backup); err != nil {
		return Grant{}, db.Backup{}, err
	}
	return a, backup, a.Check(p, "backup", id)
}

// ChangeBackup is ChangeProject for a backup that OpenBackup has returned, which it reads again under the lock.
func (g *Guard) ChangeBackup(ctx context.Context, c Caller, opened db.Backup, p Permission, change func(catalog.Tx, Grant, db.Backup) error) error {
	return g.ChangeProject(ctx, c, opened.ProjectID, SeeProject, func(tx catalog.Tx, a Grant) error {
		backup, err := tx.GetBackup(ctx, opened.ID)
		if err != nil {
			return LookupError(err, "backup", opened.ID)
		}
		role, err := c.roleOnBackup(ctx, tx.Queries, a.Role, backup)
		if err == nil {
			err = role.Require(p)
		}
		if err != nil {
			return err
		}
		return change(tx, a, backup)
	})
}

// LockProjectList makes new projects commit in the order of their list, and never across a change of policy.
func LockProjectList(ctx context.Context, tx catalog.Tx) error {
	if err := tx.LockUntilCommit(ctx, "projects"); err != nil {
		return fmt.Errorf("lock projects: %w", err)
	}
	return nil
}
