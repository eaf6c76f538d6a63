package branches

import (
	"context"
	"encoding/json"
	"fmt"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/async"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/input"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// BranchPatch is a change to a branch.
type BranchPatch struct {
	Slug *string `json:"slug"`
	LifeRequest
	PgSettings map[string]json.RawMessage `json:"pg_settings"`
	History    *bool                      `json:"history"`

	LogicalReplication *bool `json:"logical_replication"`

	// These change by themselves and are ignored, so that a branch that was read can be sent back later.
	StorageBytes json.RawMessage `json:"storage_bytes"`
	OwnBytes     json.RawMessage `json:"own_bytes"`
	ServerState  json.RawMessage `json:"server_state"`

	// Named is every field of the request, as JSON values. The others must repeat what the branch has.
	Named map[string]any `json:"-"`
}

// UpdateBranch changes a branch's life at once, unless it also changes its slug: then a
// job applies both, or neither. Settings take a job too. A patch that changes nothing writes no event.
func (s *Service) UpdateBranch(ctx context.Context, c access.Caller, id string, patch BranchPatch) (async.Work[Branch], error) {
	work := s.workOnBranch(id)
	if _, err := s.Guard.OpenBranch(ctx, c, id, access.EditBranch); err != nil {
		return work, err
	}
	settings, err := s.checkSettings(ctx, patch.PgSettings)
	if err != nil {
		return work, err
	}
	err = s.Guard.ChangeBranch(ctx, c, id, access.EditBranch, func(tx catalog.Tx, a access.Grant) (err error) {
		if err := input.RequireRepeated(patch.Named, Describe(a.Project, a.Branch), BranchPatch{}); err != nil {
			return err
		}
		slug := input.Or(patch.Slug, a.Branch.Slug)
		if a.Branch, err = setHistory(ctx, tx, a, patch.History, slug != a.Branch.Slug); err != nil {
			return err
		}
		work.Resource = Describe(a.Project, a.Branch)
		if work.Job, err = startConfiguring(ctx, tx, a, settings, slug != a.Branch.Slug); err != nil {
			return err
		}
		if work.Job, err = startReplicating(ctx, tx, a, patch.LogicalReplication, work.Job, slug != a.Branch.Slug); err != nil {
			return err
		}
		_, namesExpiry := patch.Named["expires_at"]
		request := patch.withoutRepeats(a.Branch, namesExpiry)
		if slug == a.Branch.Slug && request == nil {
			return nil
		}
		if err := requireChangeable(a.Branch, "renamed or given another lifespan"); err != nil {
			return err
		}
		newLife, err := request.resolveChange(ctx, tx, a)
		if err != nil {
			return err
		}
		if slug != a.Branch.Slug {
			work.Job, err = startRename(ctx, tx, a, slug, newLife)
			return err
		}
		changed, err := setLife(ctx, tx, id, *newLife)
		if err != nil {
			return err
		}
		work.Resource = Describe(a.Project, changed)
		return a.Record(ctx, tx, audit.BranchChange(a.Branch, changed))
	})
	return work, err
}

// ExtendBranch moves a branch's expiry later. If it is later already, nothing changes.
func (s *Service) ExtendBranch(ctx context.Context, c access.Caller, id string, request LifeRequest) (Branch, error) {
	var branch Branch
	err := s.Guard.ChangeBranch(ctx, c, id, access.EditBranch, func(tx catalog.Tx, a access.Grant) error {
		if err := requireChangeable(a.Branch, "extended"); err != nil {
			return err
		}
		now, err := tx.Now(ctx)
		if err != nil {
			return fmt.Errorf("read clock: %w", err)
		}
		fallback := a.Branch.Lifespan
		if fallback == custom {
			fallback = a.Project.DefaultLifespan
		}
		longer, err := request.resolve(a, fallback, now)
		branch = Describe(a.Project, a.Branch)
		if err != nil || !longer.outlasts(a.Branch.ExpiresAt) {
			return err
		}
		changed, err := setLife(ctx, tx, id, longer)
		if err != nil {
			return err
		}
		branch = Describe(a.Project, changed)
		return a.Record(ctx, tx, audit.BranchExtended(audit.BranchChange(a.Branch, changed)))
	})
	return branch, err
}

// DeleteBranch starts dropping a branch. Copies of it that were asked for earlier finish first.
func (s *Service) DeleteBranch(ctx context.Context, c access.Caller, id string) (async.Work[Branch], error) {
	work := s.workOnBranch(id)
	err := s.Guard.ChangeBranch(ctx, c, id, access.DeleteBranch, func(tx catalog.Tx, a access.Grant) error {
		switch status := a.Branch.Status; {
		case a.Branch.Protected:
			return fault.New(fault.ProtectedBranch, "main is protected and cannot be deleted: it goes only with its project")
		case status != catalog.Active && status != catalog.Expired && status != catalog.Failed:
			return fault.New(fault.InvalidState, "branch %s is %s: only an active, expired or failed branch can be deleted", a.Branch.Slug, status)
		}
		deleting, err := tx.MarkBranchDeleting(ctx, id)
		if err != nil {
			return fmt.Errorf("delete branch %s: %w", id, err)
		}
		work.Resource = Describe(a.Project, deleting)
		if work.Job, err = a.Enqueue(ctx, tx, jobs.DeleteBranch{}); err != nil {
			return err
		}
		return a.Record(ctx, tx, audit.BranchDeleted{Slug: deleting.Slug, DatabaseName: deleting.DatabaseName})
	})
	return work, err
}

func (s *Service) workOnBranch(id string) async.Work[Branch] {
	return async.Work[Branch]{Result: func(ctx context.Context) (Branch, error) { return s.ReadBranch(ctx, id) }}
}

// requireChangeable refuses main, and a branch without a whole database. done completes "cannot be".
func requireChangeable(branch db.Branch, done string) error {
	if branch.Protected {
		return fault.New(fault.ProtectedBranch, "main is protected and lives forever, so it cannot be %s: use a child branch", done)
	}
	return access.RequireActiveOrExpired(branch, done)
}

// setLife refuses to set a life that an unfinished rename would then replace.
func setLife(ctx context.Context, tx catalog.Tx, id string, l life) (db.Branch, error) {
	rename, err := tx.GetRename(ctx, id)
	if err != nil && !catalog.IsNotFound(err) {
		return db.Branch{}, fmt.Errorf("read rename: %w", err)
	}
	if rename.Lifespan != nil {
		return db.Branch{}, fault.New(fault.InvalidState, "the branch is being renamed to %s, with a new expiry: try again when that is done", rename.Slug)
	}
	branch, err := tx.SetBranchLife(ctx, l.span, l.end, id)
	if err != nil {
		return db.Branch{}, fmt.Errorf("set expiry of %s: %w", id, err)
	}
	return branch, nil
}

// startRename reserves the new slug and database name. The branch keeps the old ones until the job ends.
func startRename(ctx context.Context, tx catalog.Tx, a access.Grant, slug string, newLife *life) (db.Job, error) {
	if err := a.Names().CheckSlug(slug); err != nil {
		return db.Job{}, fault.Invalid("slug", "%v", err)
	}
	if earlier, err := tx.GetRename(ctx, a.Branch.ID); err == nil {
		return db.Job{}, fault.New(fault.InvalidState, "branch %s is being renamed to %s: try again when that is done", a.Branch.Slug, earlier.Slug)
	} else if !catalog.IsNotFound(err) {
		return db.Job{}, fmt.Errorf("read rename: %w", err)
	}
	if holder, err := tx.GetBranchBySlug(ctx, a.Project.ID, slug); err == nil {
		taken := fault.New(fault.BranchAlreadyExists, "this project already has a branch %s, which is %s: choose another slug", slug, holder.Status)
		taken.ID = holder.ID
		return db.Job{}, taken.At("slug")
	} else if !catalog.IsNotFound(err) {
		return db.Job{}, fmt.Errorf("read branch %s: %w", slug, err)
	}
	rename := db.InsertRenameParams{BranchID: a.Branch.ID, Slug: slug, DatabaseName: a.Names().Database(slug)}
	if newLife != nil {
		rename.Lifespan, rename.ExpiresAt = &newLife.span, newLife.end
	}
	err := tx.InsertRename(ctx, rename)
	if catalog.Violates(err, "branches_database_name") {
		return db.Job{}, fault.New(fault.NameTaken, "the database name %s belongs to another project: choose another slug", rename.DatabaseName).At("slug")
	}
	if err != nil {
		return db.Job{}, fmt.Errorf("rename branch %s: %w", a.Branch.ID, err)
	}
	return a.Enqueue(ctx, tx, jobs.RenameBranch{})
}
