package manager

import (
	"context"
	"fmt"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/names"
	"axiomdb/internal/quota"
)

const mainAlias = "br_main"

// NewBranch is a request for a branch.
type NewBranch struct {
	Slug string `json:"slug"`
	LifeRequest
	CopyRequest
}

// CreatedBranch is a new branch with what is needed to use it. Credentials is nil until they work.
type CreatedBranch struct {
	Branch
	Credentials *Credentials `json:"credentials,omitempty"`
}

// origin is where a new branch's content comes from. That of main is zero.
type origin struct {
	branchID string
	exempt   bool // from the quota, for a while
	jobs.Parameters
}

// CreateBranch starts making a copy of a branch. It replaces a failed branch of the same slug.
func (m *Manager) CreateBranch(ctx context.Context, c Caller, projectID string, request NewBranch) (Work[CreatedBranch], error) {
	var work Work[CreatedBranch]
	var measured measurement
	kind := valueOr(request.Copy, catalog.SchemaCopy)
	if kind == catalog.DataCopy {
		a, err := m.openProject(ctx, c, projectID, copyData)
		if err != nil {
			return work, err
		}
		measured = m.measure(ctx, a)
	}
	err := m.changeProject(ctx, c, projectID, createBranch, func(tx catalog.Tx, a access) (err error) {
		work, err = m.addChild(ctx, tx, a, request.Slug, request.LifeRequest, func() (origin, error) {
			source, err := findBranch(ctx, tx.Queries, a, "source_branch_id", valueOr(request.SourceBranchID, mainAlias))
			if err == nil {
				err = requireCopyable(source)
			}
			if err != nil {
				return origin{}, err
			}
			parameters, err := planCopy(ctx, tx, a, source, kind, measured)
			return origin{branchID: source.ID, Parameters: parameters}, err
		})
		return err
	})
	return work, err
}

// addChild calls findOrigin once the name is known to be good and free, so that a repeated
// request hears of its branch and not of the quota which that branch has used up.
func (m *Manager) addChild(ctx context.Context, tx catalog.Tx, a access, slug string, request LifeRequest, findOrigin func() (origin, error)) (Work[CreatedBranch], error) {
	var work Work[CreatedBranch]
	if err := a.names().CheckSlug(slug); err != nil {
		return work, fault.Invalid("slug", "%v", err)
	}
	now, err := tx.Now(ctx)
	if err != nil {
		return work, fmt.Errorf("read clock: %w", err)
	}
	life, err := request.resolve(a, a.project.DefaultLifespan, now)
	if err != nil {
		return work, err
	}
	replaced, err := freeSlug(ctx, tx, a, slug)
	if err != nil {
		return work, err
	}
	from, err := findOrigin()
	if err != nil {
		return work, err
	}
	if err := requireStorage(a.project); err != nil && !from.exempt {
		return work, err
	}
	if err := requireRoomForBranch(ctx, tx, a); err != nil {
		return work, err
	}
	if a.branch, err = m.insertBranch(ctx, tx, a, slug, from, life, now); err != nil {
		return work, err
	}
	if from.exempt {
		if a.branch, err = tx.ExemptFromQuota(ctx, a.branch.ID, new(now.Add(quota.RestoreExemption))); err != nil {
			return work, fmt.Errorf("exempt branch %s from the quota: %w", slug, err)
		}
	}
	work.Resource.Branch = describeBranch(a.branch)
	work.Result = func(ctx context.Context) (CreatedBranch, error) { return m.createdBranch(ctx, a.caller, a.branch.ID) }
	if work.job, err = a.enqueueWith(ctx, tx, jobs.CreateBranch, from.Parameters); err != nil {
		return work, err
	}
	return work, a.record(ctx, tx, audit.BranchCreated{
		Slug: slug, SourceBranchID: from.branchID, Copy: *from.Copy, BackupID: from.BackupID,
		Lifespan: life.span, ExpiresAt: a.branch.ExpiresAt, ReplacesBranchID: replaced,
	})
}

// findBranch returns the branch of the project that a request names in field.
func findBranch(ctx context.Context, queries *db.Queries, a access, field, id string) (branch db.Branch, err error) {
	if id == mainAlias {
		branch, err = queries.GetBranchBySlug(ctx, a.project.ID, names.MainSlug)
	} else {
		branch, err = queries.GetBranch(ctx, id)
	}
	switch {
	case err != nil && !catalog.IsNotFound(err):
		return branch, fmt.Errorf("read branch: %w", err)
	case branch.ProjectID != a.project.ID:
		return db.Branch{}, fault.New(fault.NotFound, "this project has no branch %s: give the id of one of its branches, or %s", fault.Quote(id), mainAlias).At(field)
	}
	return branch, nil
}

func requireCopyable(source db.Branch) error {
	if source.Status != catalog.Active {
		return fault.New(fault.InvalidState, "the source branch %s is %s: only an active branch can be copied", source.Slug, source.Status).
			At("source_branch_id")
	}
	return nil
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
	if !quota.State(project.QuotaState).Over() {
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

func (m *Manager) insertBranch(ctx context.Context, tx catalog.Tx, a access, slug string, from origin, life life, now time.Time) (db.Branch, error) {
	database := a.names().Database(slug)
	var sourceID *string
	if from.branchID != "" {
		sourceID = &from.branchID
	}
	branch, err := tx.InsertBranch(ctx, db.InsertBranchParams{
		ID: names.BranchID.New(), ProjectID: a.project.ID, Slug: slug, DatabaseName: database, SourceBranchID: sourceID, Copy: from.Copy,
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
