package manager

import (
	"context"
	"fmt"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/audit"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/jobs"
	"axiomdb/internal/names"
)

const (
	mainAlias  = "br_main"
	schemaCopy = "schema"
)

// NewBranch is a request for a branch.
type NewBranch struct {
	Slug string `json:"slug"`
	LifeRequest
	SourceBranchID *string `json:"source_branch_id"`
	Copy           *string `json:"copy"`
}

// CreatedBranch is a new branch with what is needed to use it. Credentials is nil until they work.
type CreatedBranch struct {
	Branch
	Credentials *Credentials `json:"credentials,omitempty"`
}

// CreateBranch starts making a copy of a branch's schema. It replaces a failed branch of the same slug.
func (m *Manager) CreateBranch(ctx context.Context, c Caller, projectID string, request NewBranch) (Work[CreatedBranch], error) {
	var work Work[CreatedBranch]
	err := m.changeProject(ctx, c, projectID, createBranch, func(tx catalog.Tx, a access) error {
		branch, err := m.addChild(ctx, tx, a, request)
		if err != nil {
			return err
		}
		work.Resource.Branch = describeBranch(branch)
		work.Result = func(ctx context.Context) (CreatedBranch, error) { return m.createdBranch(ctx, c, branch.ID) }
		work.job, err = jobs.Enqueue(ctx, tx, jobs.Request{Kind: jobs.CreateBranch, ProjectID: projectID, BranchID: &branch.ID, CreatedBy: c.ID(),
			Parameters: jobs.Parameters{SourceBranchID: branch.SourceBranchID, Copy: new(catalog.SchemaCopy)}})
		return err
	})
	return work, err
}

func (m *Manager) addChild(ctx context.Context, tx catalog.Tx, a access, request NewBranch) (db.Branch, error) {
	if err := a.names().CheckSlug(request.Slug); err != nil {
		return db.Branch{}, fault.Invalid("slug", "%v", err)
	}
	if valueOr(request.Copy, schemaCopy) != schemaCopy {
		return db.Branch{}, fault.Invalid("copy", "this version copies no data: set copy to schema, and list the tables whose rows you need in the project's copy_tables")
	}
	now, err := tx.Now(ctx)
	if err != nil {
		return db.Branch{}, fmt.Errorf("read clock: %w", err)
	}
	life, err := request.resolve(a, a.project.DefaultLifespan, now)
	if err != nil {
		return db.Branch{}, err
	}
	source, err := findSource(ctx, tx, a, valueOr(request.SourceBranchID, mainAlias))
	if err != nil {
		return db.Branch{}, err
	}
	replaced, err := freeSlug(ctx, tx, a, request.Slug)
	if err != nil {
		return db.Branch{}, err
	}
	if err := requireStorage(a.project); err != nil {
		return db.Branch{}, err
	}
	if err := requireRoomForBranch(ctx, tx, a); err != nil {
		return db.Branch{}, err
	}
	if a.branch, err = m.insertBranch(ctx, tx, a, request.Slug, &source.ID, life, now); err != nil {
		return db.Branch{}, err
	}
	return a.branch, a.record(ctx, tx, audit.BranchCreated{
		Slug: request.Slug, SourceBranchID: source.ID, Copy: schemaCopy,
		Lifespan: life.span, ExpiresAt: a.branch.ExpiresAt, ReplacesBranchID: replaced,
	})
}

func findSource(ctx context.Context, tx catalog.Tx, a access, id string) (source db.Branch, err error) {
	if id == mainAlias {
		source, err = tx.GetBranchBySlug(ctx, a.project.ID, names.MainSlug)
	} else {
		source, err = tx.GetBranch(ctx, id)
	}
	switch {
	case err != nil && !catalog.IsNotFound(err):
		return source, fmt.Errorf("read source branch: %w", err)
	case source.ProjectID != a.project.ID:
		return source, fault.New(fault.NotFound, "this project has no branch %s: give the id of one of its branches, or %s", fault.Quote(id), mainAlias).
			At("source_branch_id")
	case source.Status != catalog.Active:
		return source, fault.New(fault.InvalidState, "the source branch %s is %s: only an active branch can be copied", source.Slug, source.Status).
			At("source_branch_id")
	}
	return source, nil
}

// freeSlug deletes the failed branch that holds slug, if there is one, and returns its id.
func freeSlug(ctx context.Context, tx catalog.Tx, a access, slug string) (*string, error) {
	holder, err := tx.GetBranchBySlug(ctx, a.project.ID, slug)
	switch {
	case catalog.IsNotFound(err):
		return nil, nil
	case err != nil:
		return nil, fmt.Errorf("read branch %s: %w", slug, err)
	case holder.Status != catalog.Failed:
		taken := fault.New(fault.BranchAlreadyExists, "this project already has a branch %s, which is %s: use it, or choose another slug", slug, holder.Status)
		taken.ID = holder.ID
		return nil, taken.At("slug")
	}
	if err := tx.MarkBranchDeleted(ctx, holder.ID); err != nil {
		return nil, fmt.Errorf("replace failed branch %s: %w", slug, err)
	}
	return &holder.ID, nil
}

func requireStorage(project db.Project) error {
	if project.QuotaState != catalog.QuotaExceeded && project.QuotaState != catalog.QuotaBlocked {
		return nil
	}
	used := storageUsedGiB(project)
	return fault.New(fault.StorageQuotaExceeded,
		"the project uses %.3f GiB and its quota is %v: raise storage_quota_gib, or free some space and wait for the next sample",
		used, project.StorageQuotaGib).Beyond(project.StorageQuotaGib, used)
}

// requireRoomForBranch cannot race, because the caller holds the project's lock.
func requireRoomForBranch(ctx context.Context, tx catalog.Tx, a access) error {
	counts, err := tx.CountBranches(ctx, []string{a.project.ID})
	if err != nil {
		return fmt.Errorf("count branches: %w", err)
	}
	if len(counts) == 0 || counts[0].Branches < a.project.MaxBranches {
		return nil
	}
	remedy := "delete one first"
	if a.project.MaxBranches < a.limits.MaxBranches {
		remedy += ", or raise max_branches"
	}
	return fault.New(fault.BranchLimitReached, "the project has %d branches, main included, and its max_branches is %d: %s",
		counts[0].Branches, a.project.MaxBranches, remedy).Beyond(float64(a.project.MaxBranches), float64(counts[0].Branches))
}

func (m *Manager) insertBranch(ctx context.Context, tx catalog.Tx, a access, slug string, sourceID *string, life life, now time.Time) (db.Branch, error) {
	database := a.names().Database(slug)
	var copied *string
	if sourceID != nil {
		copied = new(catalog.SchemaCopy)
	}
	branch, err := tx.InsertBranch(ctx, db.InsertBranchParams{
		Copy: copied,
		ID:   names.BranchID.New(), ProjectID: a.project.ID, Slug: slug, DatabaseName: database, SourceBranchID: sourceID,
		Lifespan: life.span, ExpiresAt: life.end, Protected: slug == names.MainSlug,
		CreatedBy: a.caller.ID(), CreatedByCI: a.standing&ci != 0, CreatedAt: now,
	})
	if catalog.Violates(err, "branches_database_name") {
		field := "slug"
		if slug == names.MainSlug {
			field = "app_key"
		}
		return db.Branch{}, fault.New(fault.NameTaken, "the database name %s belongs to another project: choose another %s", database, field).At(field)
	}
	if err != nil {
		return db.Branch{}, fmt.Errorf("add branch %s: %w", slug, err)
	}
	return branch, m.insertPasswords(ctx, tx, a.names(), branch)
}

// createdBranch shows credentials without an event of its own: the creation's event covers it.
func (m *Manager) createdBranch(ctx context.Context, c Caller, id string) (CreatedBranch, error) {
	var created CreatedBranch
	err := m.changeBranch(ctx, c, id, readCredentials, func(tx catalog.Tx, a access) error {
		created.Branch = describeBranch(a.branch)
		if a.branch.Status != catalog.Active { // A short life can end during the copy.
			return nil
		}
		credentials, err := m.describeCredentials(ctx, tx, a)
		created.Credentials = &credentials
		return err
	})
	return created, err
}
