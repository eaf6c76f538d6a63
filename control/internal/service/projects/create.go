package projects

import (
	"context"
	"fmt"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/async"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
	"axiomdb/control/internal/placement"
	"axiomdb/control/internal/service/accounts"
	"axiomdb/control/internal/service/branches"
	"axiomdb/control/internal/service/credentials"
	"axiomdb/control/internal/service/network"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/names"
)

// NewProject is a request for a project.
type NewProject struct {
	AppKey          string      `json:"app_key"`
	Env             string      `json:"env"`
	Hosting         *db.Hosting `json:"hosting"`
	PostgresVersion *int32      `json:"postgres_version"`
	SettingsPatch
	Team         []accounts.TeamMember    `json:"team"`
	NetworkRules []network.NewNetworkRule `json:"network_rules"`
}

// CreatedProject is a new project with what is needed to use it. Credentials is nil until they work.
type CreatedProject struct {
	Project
	MainBranch  branches.Branch          `json:"main_branch"`
	Credentials *credentials.Credentials `json:"credentials,omitempty"`
}

// CreateProject starts making a project, its roles and its main branch.
func (s *Service) CreateProject(ctx context.Context, c access.Caller, request NewProject) (async.Work[CreatedProject], error) {
	var work async.Work[CreatedProject]
	if err := c.RequireUser("create projects"); err != nil {
		return work, err
	}
	if err := names.CheckAppKey(request.AppKey); err != nil {
		return work, fault.Invalid("app_key", "%v", err)
	}
	err := catalog.InTx(ctx, s.Catalog, func(tx catalog.Tx) error {
		if err := access.LockProjectList(ctx, tx); err != nil {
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
		a := access.Grant{Role: access.Owner, Caller: c, Limits: policy}
		if a.Project, err = s.insertProject(ctx, tx, c, request, settings); err != nil {
			return err
		}
		if work.Resource, err = s.insertProjectParts(ctx, tx, a, request); err != nil {
			return err
		}
		if err := a.Record(ctx, tx, audit.ProjectCreated{AppKey: request.AppKey, Env: request.Env, NetworkMode: settings.NetworkMode}); err != nil {
			return err
		}
		work.Job, err = a.Enqueue(ctx, tx, jobs.CreateProject{})
		return err
	})
	work.Result = s.createdProject(c, work.Resource.MainBranch.ID)
	return work, err
}

func (s *Service) createdProject(c access.Caller, mainID string) func(context.Context) (CreatedProject, error) {
	return func(ctx context.Context) (CreatedProject, error) {
		main, err := s.Branches.Created(ctx, c, mainID)
		if err != nil {
			return CreatedProject{}, err
		}
		project, err := s.GetProject(ctx, c, main.ProjectID)
		return CreatedProject{Project: project, MainBranch: main.Branch, Credentials: main.Credentials}, err
	}
}

func (s *Service) insertProject(ctx context.Context, tx catalog.Tx, c access.Caller, request NewProject, set Settings) (db.Project, error) {
	chooser, err := placement.NewChooser(ctx, tx, s.Registry)
	if err != nil {
		return db.Project{}, err
	}
	place, err := chooser.PlaceProject(ctx, placement.Request{
		Hosting: request.Hosting, BranchHosting: request.BranchHosting, Version: request.PostgresVersion, MainNeverSleeps: set.mainNeverSleeps(),
	})
	if err != nil {
		return db.Project{}, err
	}
	project, err := tx.InsertProject(ctx, db.InsertProjectParams{
		ID: names.ProjectID.New(), AppKey: request.AppKey, Env: request.Env, CreatedBy: c.ID(),
		Hosting: place.Hosting, BranchHosting: place.BranchHosting, ClusterID: place.ClusterID, HostID: place.HostID, PostgresVersion: place.Version,
		SleepAfterSeconds: int64(set.SleepAfter), MainSleeps: set.MainSleeps, HistoryDays: set.HistoryDays,
		Name: set.Name, DefaultLifespan: set.DefaultLifespan, MaxBranches: set.MaxBranches, NetworkMode: set.NetworkMode,
		StorageQuotaGib: set.StorageQuotaGiB, Tags: set.Tags, PoolMode: set.PoolMode, PoolSize: set.PoolSize, CopyTables: set.CopyTables,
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

// insertProjectParts gives a new project its team, its rules and its main branch.
func (s *Service) insertProjectParts(ctx context.Context, tx catalog.Tx, a access.Grant, request NewProject) (CreatedProject, error) {
	if err := accounts.InsertFirstTeam(ctx, tx, a, request.Team); err != nil {
		return CreatedProject{}, err
	}
	if err := network.InsertFirstRules(ctx, tx, a, request.NetworkRules, a.Project.CreatedAt); err != nil {
		return CreatedProject{}, err
	}
	main, err := s.Branches.InsertMain(ctx, tx, a)
	if err != nil {
		return CreatedProject{}, err
	}
	project, err := describeProject(ctx, tx.Queries, a.Project)
	return CreatedProject{Project: project, MainBranch: branches.Describe(a.Project, main)}, err
}

// ReplayProject resumes the wait for a project's creation.
func (s *Service) ReplayProject(ctx context.Context, c access.Caller, earlier idempotency.Outcome) (async.Work[CreatedProject], error) {
	var work async.Work[CreatedProject]
	project, err := s.GetProject(ctx, c, earlier.ResourceID)
	if err != nil {
		return work, err
	}
	row, err := s.Queries.GetMainBranchInAnyStatus(ctx, project.ID)
	if err != nil {
		return work, idempotency.ReplayError(err, earlier)
	}
	main, err := s.Branches.ReadBranch(ctx, row.ID)
	if err != nil {
		return work, err
	}
	work.Resource, work.Result = CreatedProject{Project: project, MainBranch: main}, s.createdProject(c, main.ID)
	work.Job, err = s.Queries.GetCreationJob(ctx, project.ID, jobs.CreateProject{}.Kind(), nil)
	return work, idempotency.ReplayError(err, earlier)
}
