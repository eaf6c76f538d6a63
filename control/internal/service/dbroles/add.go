package dbroles

import (
	"context"
	"fmt"
	"slices"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/async"
	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

const maxRoles = 50

// AddRole adds or changes a role. A request that changes nothing only gives the caller its URLs, and has no job.
func (s *Service) AddRole(ctx context.Context, c access.Caller, branchID string, request NewRole) (work async.Work[Role], err error) {
	err = s.Guard.ChangeBranch(ctx, c, branchID, access.ChangeRoles, func(tx catalog.Tx, a access.Grant) error {
		all, err := tx.ListRolesOfBranch(ctx, branchID)
		if err != nil {
			return fmt.Errorf("list roles of %s: %w", branchID, err)
		}
		var row db.BranchRole
		change, rights := jobs.AddRole{Name: request.Name}, jobs.RoleRights{Login: true, ReadSchemas: []string{}, GrantTo: []string{}}
		if i := slices.IndexFunc(all, func(r db.BranchRole) bool { return r.Name == request.Name }); i >= 0 {
			row, rights, change.Before = all[i], rightsOf(all[i]), new(rightsOf(all[i]))
		}
		rights = request.over(rights)
		unchanged := change.Before != nil && areEqual(rights, *change.Before)
		if err := a.RequireOnMain(access.ChangeMain); err != nil && !unchanged {
			return err
		}
		if err := requireReplicate(a, rights.Replication || row.Replication); err != nil {
			return err
		}
		if err := requireChangeable(a.Branch); err != nil {
			return err
		}
		if err := checkName(request.Name); err != nil {
			return err
		}
		if err := requireSettled(ctx, tx, a, row); err != nil {
			return err
		}
		if unchanged {
			work.Resource, err = s.withURLs(ctx, tx, a, row)
			return err
		}
		if err := checkRights(request.Name, rights, all); err != nil {
			return err
		}
		if change.Before == nil && len(all) >= maxRoles {
			return fault.New(fault.InvalidState, "branch %s has %d roles, and %d is the most: drop one first", a.Branch.Slug, len(all), maxRoles).Beyond(maxRoles, float64(len(all)))
		}
		work.Resource, work.Job, err = save(ctx, tx, a, change, rights)
		return err
	})
	work.Result = func(ctx context.Context) (Role, error) { return s.read(ctx, c, branchID, request.Name) }
	return work, err
}

// requireSettled lets one change at a time at a role. row is zero for a new one.
func requireSettled(ctx context.Context, tx catalog.Tx, a access.Grant, row db.BranchRole) error {
	if row.Name == "" {
		return nil
	}
	job, err := lastJob(ctx, tx.Queries, a, row.Name)
	switch {
	case isUnfinished(job):
		return fault.New(fault.InvalidState, "role %s is being changed: try again when %s has finished", row.Name, job.ID)
	case err == nil && row.Status == catalog.Deleting:
		return fault.New(fault.InvalidState, "role %s could not be dropped: drop it again first", row.Name)
	}
	return err
}

func save(ctx context.Context, tx catalog.Tx, a access.Grant, change jobs.AddRole, rights jobs.RoleRights) (role Role, job db.Job, err error) {
	if err := access.RequireRoomForJob(ctx, tx, a.Branch); err != nil {
		return role, job, err
	}
	// A password that a member has read must not come to replicate. Any other change leaves the role's clients connected.
	status := catalog.Active
	if before := change.Before; before == nil || before.Login != rights.Login || before.Replication != rights.Replication {
		status = catalog.Creating
		if err := tx.DeletePasswordsOfRole(ctx, a.Branch.ID, change.Name); err != nil {
			return role, job, fmt.Errorf("delete passwords of %s: %w", change.Name, err)
		}
	}
	row, err := tx.SaveBranchRole(ctx, db.SaveBranchRoleParams{
		ProjectID: a.Project.ID, BranchID: a.Branch.ID, Name: change.Name, Status: status, CreatedBy: a.Caller.ID(),
		Login: rights.Login, Replication: rights.Replication, ReadSchemas: rights.ReadSchemas, GrantTo: rights.GrantTo,
	})
	if err != nil {
		return role, job, fmt.Errorf("save role %s: %w", change.Name, err)
	}
	if job, err = a.Enqueue(ctx, tx, change); err != nil {
		return role, job, err
	}
	return describe(row), job, a.Record(ctx, tx, audit.DatabaseRoleAdded{
		Slug: a.Branch.Slug, Name: row.Name, Login: row.Login, Replication: row.Replication, ReadSchemas: row.ReadSchemas, GrantTo: row.GrantTo, JobID: job.ID,
	})
}

// ReplayRole resumes the wait for the role's last change.
func (s *Service) ReplayRole(ctx context.Context, c access.Caller, branchID string, request NewRole) (work async.Work[Role], err error) {
	a, err := s.Guard.OpenBranch(ctx, c, branchID, access.ChangeRoles)
	if err != nil {
		return work, err
	}
	work.Result = func(ctx context.Context) (Role, error) { return s.read(ctx, c, branchID, request.Name) }
	if work.Job, err = lastJob(ctx, s.Queries, a, request.Name); err == nil && work.Job.Failure == nil {
		work.Resource, err = work.Result(ctx)
	}
	return work, err
}

// read checks the caller's rights again, since they may have ended during the job.
func (s *Service) read(ctx context.Context, c access.Caller, branchID, name string) (role Role, err error) {
	err = s.Guard.ChangeBranch(ctx, c, branchID, access.ChangeRoles, func(tx catalog.Tx, a access.Grant) error {
		row, err := tx.GetBranchRole(ctx, branchID, name)
		if err != nil {
			return lookupError(err, a.Branch, name)
		}
		role, err = s.withURLs(ctx, tx, a, row)
		return err
	})
	return role, err
}

func (s *Service) withURLs(ctx context.Context, tx catalog.Tx, a access.Grant, row db.BranchRole) (role Role, err error) {
	if role = describe(row); !row.Login || row.Status != catalog.Active {
		return role, nil
	}
	if err := a.Require(access.ReadCredentials); err != nil {
		return role, err
	}
	if err := requireReplicate(a, row.Replication); err != nil {
		return role, err
	}
	if role.DatabaseURL, role.DirectURL, err = s.Credentials.OfRole(ctx, tx, a, row.Name); err != nil {
		return role, err
	}
	return role, a.Record(ctx, tx, audit.CredentialsViewed{Slug: a.Branch.Slug, Roles: []string{row.Name}})
}
