package manager

import (
	"context"
	"fmt"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// A replay answers a repeated POST with its resource as it is now, to a caller who still may have it.

// ReplayProject resumes the wait for a project's creation.
func (m *Manager) ReplayProject(ctx context.Context, c Caller, earlier Outcome) (Work[CreatedProject], error) {
	var work Work[CreatedProject]
	project, err := m.GetProject(ctx, c, earlier.ResourceID)
	if err != nil {
		return work, err
	}
	main, err := m.queries.GetMainBranchInAnyStatus(ctx, project.ID)
	if err != nil {
		return work, replayError(err, earlier)
	}
	work.Resource, work.Result = CreatedProject{Project: project, MainBranch: describeBranch(main)}, m.createdProject(c, main.ID)
	work.job, err = m.queries.GetCreationJob(ctx, project.ID, string(jobs.CreateProject), nil)
	return work, replayError(err, earlier)
}

// ReplayBranch resumes the wait for a branch's creation.
func (m *Manager) ReplayBranch(ctx context.Context, c Caller, earlier Outcome) (Work[CreatedBranch], error) {
	var work Work[CreatedBranch]
	branch, err := m.GetBranch(ctx, c, earlier.ResourceID)
	if err != nil {
		return work, err
	}
	work.Resource.Branch = branch
	work.Result = func(ctx context.Context) (CreatedBranch, error) { return m.createdBranch(ctx, c, branch.ID) }
	work.job, err = m.queries.GetCreationJob(ctx, branch.ProjectID, string(jobs.CreateBranch), &branch.ID)
	return work, replayError(err, earlier)
}

// ReplayReset resumes the wait for a reset.
func (m *Manager) ReplayReset(ctx context.Context, c Caller, earlier Outcome) (Work[Branch], error) {
	a, job, err := m.reopenJob(ctx, c, earlier)
	work := m.workOnBranch(a.branch.ID)
	work.Resource, work.job = describeBranch(a.branch), job
	return work, err
}

// ReplayRestoreInPlace resumes the wait for a restore.
func (m *Manager) ReplayRestoreInPlace(ctx context.Context, c Caller, earlier Outcome) (Work[RestoredBranch], error) {
	a, job, err := m.reopenJob(ctx, c, earlier)
	return m.workOnRestore(a.branch, job), err
}

// reopenJob is for a request whose outcome is a job on a branch that was there before.
func (m *Manager) reopenJob(ctx context.Context, c Caller, earlier Outcome) (access, db.Job, error) {
	job, err := m.queries.GetJob(ctx, earlier.ResourceID)
	if err != nil {
		return access{}, job, replayError(err, earlier)
	}
	a, err := m.openBranch(ctx, c, *job.BranchID, readBranch)
	return a, job, err
}

// ReplayBackup resumes the wait for a backup.
func (m *Manager) ReplayBackup(ctx context.Context, c Caller, earlier Outcome) (Work[Backup], error) {
	_, backup, err := m.openBackup(ctx, c, earlier.ResourceID, readBackups)
	if err != nil {
		return Work[Backup]{}, err
	}
	job, err := m.queries.GetFirstJobOfBackup(ctx, backup.ID)
	return m.workOnBackup(backup, job), replayError(err, earlier)
}

// ReplayNetworkRule returns the rule that was added.
func (m *Manager) ReplayNetworkRule(ctx context.Context, c Caller, projectID string, earlier Outcome) (NetworkRule, error) {
	if _, err := m.openProject(ctx, c, projectID, addRule); err != nil {
		return NetworkRule{}, err
	}
	rule, err := m.queries.GetNetworkRule(ctx, projectID, earlier.ResourceID)
	return describeRule(rule), replayError(err, earlier)
}

// ReplayTeamMember asks only that the caller can read the team, since an owner may have demoted themselves.
func (m *Manager) ReplayTeamMember(ctx context.Context, c Caller, projectID string, earlier Outcome) (Seat, error) {
	if _, err := m.openProject(ctx, c, projectID, readProject); err != nil {
		return Seat{}, err
	}
	user, err := m.queries.GetUser(ctx, earlier.ResourceID)
	if err != nil {
		return Seat{}, replayError(err, earlier)
	}
	role, err := m.queries.GetTeamRole(ctx, projectID, user.ID)
	return Seat{
		ProjectID: projectID, TeamMember: TeamMember{UserID: user.ID, Role: role}, Email: user.Email,
		Joined: earlier.event == audit.Name(audit.TeamMemberAdded{}),
	}, replayError(err, earlier)
}

// ReplayToken signs the token again, because the answer that showed it may have been lost.
func (m *Manager) ReplayToken(ctx context.Context, c Caller, earlier Outcome) (Token, error) {
	row, err := m.queries.GetToken(ctx, earlier.ResourceID)
	if err != nil {
		return Token{}, replayError(err, earlier)
	}
	if row.ProjectID != nil {
		_, err = m.openProject(ctx, c, *row.ProjectID, manageServiceTokens)
	} else if *row.UserID != c.ID() {
		err = c.RequireAdmin("make a token for another user")
	}
	if err != nil {
		return Token{}, err
	}
	return m.showToken(c, row), nil
}

// ReplayUser returns the user that was added, with their first token.
func (m *Manager) ReplayUser(ctx context.Context, c Caller, earlier Outcome) (CreatedUser, error) {
	if err := c.RequireAdmin("add users"); err != nil {
		return CreatedUser{}, err
	}
	user, err := m.queries.GetUser(ctx, earlier.ResourceID)
	if err != nil {
		return CreatedUser{}, replayError(err, earlier)
	}
	first, err := m.queries.GetFirstTokenOfUser(ctx, user.ID)
	if err != nil {
		return CreatedUser{}, replayError(err, earlier)
	}
	return m.showUser(c, user, first), nil
}

func replayError(err error, earlier Outcome) error {
	switch {
	case catalog.IsNotFound(err):
		return fault.New(fault.NotFound, "the first request with this %s succeeded, but %s has been removed since: use a new key to do it again",
			IdempotencyHeader, earlier.ResourceID)
	case err != nil:
		return fmt.Errorf("read %s: %w", earlier.ResourceID, err)
	}
	return nil
}
