package manager

import (
	"context"
	"fmt"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/limits"
	"axiomdb/internal/names"
)

// access is a caller's checked entry to a project, or to one of its branches.
type access struct {
	standing
	caller  Caller
	project db.Project
	branch  db.Branch // zero unless the entry was to a branch
	limits  limits.Values
}

// record writes the audit event of a change to the project or branch.
func (a access) record(ctx context.Context, tx catalog.Tx, event audit.Event) error {
	return audit.Record(ctx, tx, a.caller.actor(), audit.Subject{ProjectID: a.project.ID, BranchID: a.branch.ID}, event)
}

// enqueue starts a job on the project or branch, in the caller's name.
func (a access) enqueue(ctx context.Context, tx catalog.Tx, kind jobs.Kind) (db.Job, error) {
	return a.enqueueWith(ctx, tx, kind, jobs.Parameters{})
}

func (a access) enqueueWith(ctx context.Context, tx catalog.Tx, kind jobs.Kind, parameters jobs.Parameters) (db.Job, error) {
	actor := a.caller.actor()
	request := jobs.Request{Kind: kind, ProjectID: a.project.ID, CreatedBy: actor.ID, ActorEmail: actor.Email, ActorIP: actor.IP, Parameters: parameters}
	if a.branch.ID != "" {
		request.BranchID = &a.branch.ID
	}
	return jobs.Enqueue(ctx, tx, request)
}

func (a access) names() names.Project {
	return names.Project{AppKey: a.project.AppKey, Env: a.project.Env}
}

// openProject admits a caller to read from a project in any status.
func (m *Manager) openProject(ctx context.Context, c Caller, id string, p permission) (access, error) {
	a, err := enter(ctx, m.queries, m.queries.GetProject, c, id)
	if err != nil {
		return access{}, err
	}
	return a, a.check(p, "project", id)
}

// openBranch admits a caller to read from a branch in any status.
func (m *Manager) openBranch(ctx context.Context, c Caller, id string, p permission) (access, error) {
	branch, err := m.queries.GetBranch(ctx, id)
	if err != nil {
		return access{}, lookupError(err, "branch", id)
	}
	a, err := enter(ctx, m.queries, m.queries.GetProject, c, branch.ProjectID)
	if err != nil {
		return access{}, err
	}
	a.branch, a.standing = branch, c.standingOnBranch(a.standing, branch)
	return a, a.check(p, "branch", id)
}

// changeProject runs change in a transaction that holds the lock of a project in service.
func (m *Manager) changeProject(ctx context.Context, c Caller, id string, p permission, change func(catalog.Tx, access) error) error {
	return catalog.InTx(ctx, m.pool, func(tx catalog.Tx) error {
		a, err := enter(ctx, tx.Queries, tx.LockProject, c, id)
		if err != nil {
			return err
		}
		if err := a.check(p, "project", id); err != nil {
			return err
		}
		if err := a.requireInService(); err != nil {
			return err
		}
		return change(tx, a)
	})
}

// changeBranch is changeProject for one branch, in any status. The project's lock covers its branches.
func (m *Manager) changeBranch(ctx context.Context, c Caller, id string, p permission, change func(catalog.Tx, access) error) error {
	return catalog.InTx(ctx, m.pool, func(tx catalog.Tx) error {
		beforeLock, err := tx.GetBranch(ctx, id)
		if err != nil {
			return lookupError(err, "branch", id)
		}
		a, err := enter(ctx, tx.Queries, tx.LockProject, c, beforeLock.ProjectID)
		if err != nil {
			return err
		}
		if a.branch, err = tx.GetBranch(ctx, id); err != nil {
			return lookupError(err, "branch", id)
		}
		a.standing = c.standingOnBranch(a.standing, a.branch)
		if err := a.check(p, "branch", id); err != nil {
			return err
		}
		if err := a.requireInService(); err != nil {
			return err
		}
		return change(tx, a)
	})
}

// enter finds the caller's standing. To a project that does not exist, everyone is an outsider.
func enter(ctx context.Context, queries *db.Queries, read func(context.Context, string) (db.Project, error), c Caller, projectID string) (access, error) {
	project, err := read(ctx, projectID)
	if catalog.IsNotFound(err) {
		return access{}, nil
	}
	if err != nil {
		return access{}, fmt.Errorf("read project: %w", err)
	}
	s, err := c.standingInProject(ctx, queries, projectID)
	if err != nil || s == outsider {
		return access{}, err
	}
	values, err := catalog.Limits(ctx, queries, projectID)
	return access{standing: s, caller: c, project: project, limits: values}, err
}

// check gives an outsider the answer that a wrong id would get.
func (a access) check(p permission, noun, id string) error {
	if a.standing == outsider {
		return notFound(noun, id)
	}
	return a.require(p)
}

// requireOnMain asks for a further permission if the entry was to main.
func (a access) requireOnMain(p permission) error {
	if !a.branch.Protected {
		return nil
	}
	return a.require(p)
}

func (a access) requireInService() error {
	if status := a.project.Status; status != catalog.Active && status != catalog.Updating {
		return fault.New(fault.InvalidState, "project %s is %s, and this needs it to be active", a.project.ID, status)
	}
	return nil
}

func notFound(noun, id string) *fault.Error {
	return fault.New(fault.NotFound, "there is no %s %s that this token can see: check the id", noun, fault.Quote(id))
}

func lookupError(err error, noun, id string) error {
	if catalog.IsNotFound(err) {
		return notFound(noun, id)
	}
	return fmt.Errorf("read %s: %w", noun, err)
}
