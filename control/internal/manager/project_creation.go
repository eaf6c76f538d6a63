package manager

import (
	"context"
	"fmt"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/names"
)

// NewProject is a request for a project.
type NewProject struct {
	AppKey string `json:"app_key"`
	Env    string `json:"env"`
	SettingsPatch
	Team         []TeamMember     `json:"team"`
	NetworkRules []NewNetworkRule `json:"network_rules"`
}

// CreatedProject is a new project with what is needed to use it. Credentials is nil until they work.
type CreatedProject struct {
	Project
	MainBranch  Branch       `json:"main_branch"`
	Credentials *Credentials `json:"credentials,omitempty"`
}

// CreateProject starts making a project, its roles and its main branch.
func (m *Manager) CreateProject(ctx context.Context, c Caller, request NewProject) (Work[CreatedProject], error) {
	var work Work[CreatedProject]
	if err := c.requireUser("create projects"); err != nil {
		return work, err
	}
	if err := names.CheckAppKey(request.AppKey); err != nil {
		return work, fault.Invalid("app_key", "%v", err)
	}
	err := catalog.InTx(ctx, m.pool, func(tx catalog.Tx) error {
		if err := lockProjectList(ctx, tx); err != nil {
			return err
		}
		policy, err := catalog.Limits(ctx, tx.Queries, "")
		if err != nil {
			return err
		}
		settings, err := request.applyTo(defaultSettings(request.Env, policy), policy, 0)
		if err != nil {
			return err
		}
		a := access{standing: owner, caller: c, limits: policy}
		if a.project, err = m.insertProject(ctx, tx, c, request, settings); err != nil {
			return err
		}
		if work.Resource, err = m.furnishProject(ctx, tx, a, request); err != nil {
			return err
		}
		if err := a.record(ctx, tx, audit.ProjectCreated{AppKey: request.AppKey, Env: request.Env, NetworkMode: settings.NetworkMode}); err != nil {
			return err
		}
		work.job, err = jobs.Enqueue(ctx, tx, jobs.Request{Kind: jobs.CreateProject, ProjectID: a.project.ID, CreatedBy: c.ID()})
		return err
	})
	work.Result = m.createdProject(c, work.Resource.MainBranch.ID)
	return work, err
}

func (m *Manager) createdProject(c Caller, mainID string) func(context.Context) (CreatedProject, error) {
	return func(ctx context.Context) (CreatedProject, error) {
		main, err := m.createdBranch(ctx, c, mainID)
		if err != nil {
			return CreatedProject{}, err
		}
		project, err := m.GetProject(ctx, c, main.ProjectID)
		return CreatedProject{Project: project, MainBranch: main.Branch, Credentials: main.Credentials}, err
	}
}

// lockProjectList makes new projects commit in the order of their list, and never across a change of policy.
func lockProjectList(ctx context.Context, tx catalog.Tx) error {
	if err := tx.LockUntilCommit(ctx, "projects"); err != nil {
		return fmt.Errorf("lock projects: %w", err)
	}
	return nil
}

func (m *Manager) insertProject(ctx context.Context, tx catalog.Tx, c Caller, request NewProject, s Settings) (db.Project, error) {
	clusterID, err := m.placeProject(ctx, tx)
	if err != nil {
		return db.Project{}, err
	}
	project, err := tx.InsertProject(ctx, db.InsertProjectParams{
		ID: names.ProjectID.New(), AppKey: request.AppKey, Env: request.Env, ClusterID: clusterID, CreatedBy: c.ID(),
		Name: s.Name, DefaultLifespan: s.DefaultLifespan, MaxBranches: s.MaxBranches, NetworkMode: s.NetworkMode,
		StorageQuotaGib: s.StorageQuotaGiB, Tags: s.Tags, PoolMode: s.PoolMode, PoolSize: s.PoolSize, CopyTables: s.CopyTables,
	})
	if catalog.Violates(err, "projects_app_key_env") {
		return db.Project{}, fault.New(fault.ProjectAlreadyExists,
			"a project with app_key %s already exists in %s: use that project, or choose another app_key or env", request.AppKey, request.Env).At("app_key")
	}
	if err != nil {
		return db.Project{}, fmt.Errorf("add project: %w", err)
	}
	return project, nil
}

// furnishProject gives a new project its team, its rules and its main branch.
func (m *Manager) furnishProject(ctx context.Context, tx catalog.Tx, a access, request NewProject) (CreatedProject, error) {
	if err := insertFirstTeam(ctx, tx, a, request.Team); err != nil {
		return CreatedProject{}, err
	}
	now := a.project.CreatedAt
	if err := insertFirstRules(ctx, tx, a, request.NetworkRules, now); err != nil {
		return CreatedProject{}, err
	}
	main, err := m.insertBranch(ctx, tx, a, names.MainSlug, origin{}, life{span: forever}, now)
	if err != nil {
		return CreatedProject{}, err
	}
	project, err := describeProject(ctx, tx.Queries, a.project)
	return CreatedProject{Project: project, MainBranch: describeBranch(main)}, err
}
