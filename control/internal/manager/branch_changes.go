package manager

import (
	"context"
	"encoding/json"
	"fmt"

	"axiomdb/control/internal/fault"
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

	// StorageBytes is ignored, so that a branch that was read can be sent back after the next sample.
	StorageBytes json.RawMessage `json:"storage_bytes"`

	// Named is every field of the request, as JSON values. The others must repeat what the branch has.
	Named map[string]any `json:"-"`
}

// UpdateBranch changes a branch's life at once, unless it also changes its slug: then a
// job applies both, or neither. Settings take a job too. A patch that changes nothing writes no event.
func (m *Manager) UpdateBranch(ctx context.Context, c Caller, id string, patch BranchPatch) (Work[Branch], error) {
	work := m.workOnBranch(id)
	if _, err := m.openBranch(ctx, c, id, editBranch); err != nil {
		return work, err
	}
	settings, err := m.checkSettings(ctx, patch.PgSettings)
	if err != nil {
		return work, err
	}
	err = m.changeBranch(ctx, c, id, editBranch, func(tx catalog.Tx, a access) (err error) {
		work.Resource = describeBranch(a.branch)
		if err := requireRepeated(patch.Named, work.Resource, BranchPatch{}); err != nil {
			return err
		}
		slug := valueOr(patch.Slug, a.branch.Slug)
		if work.job, err = startConfiguring(ctx, tx, a, settings, slug != a.branch.Slug); err != nil {
			return err
		}
		_, namesExpiry := patch.Named["expires_at"]
		request := patch.withoutRepeats(a.branch, namesExpiry)
		if slug == a.branch.Slug && request == nil {
			return nil
		}
		if err := requireChangeable(a.branch, "renamed or given another lifespan"); err != nil {
			return err
		}
		newLife, err := request.resolveChange(ctx, tx, a)
		if err != nil {
			return err
		}
		if slug != a.branch.Slug {
			work.job, err = startRename(ctx, tx, a, slug, newLife)
			return err
		}
		changed, err := setLife(ctx, tx, id, *newLife)
		if err != nil {
			return err
		}
		work.Resource = describeBranch(changed)
		return a.record(ctx, tx, audit.BranchChange(a.branch, changed))
	})
	return work, err
}

// ExtendBranch moves a branch's expiry later. If it is later already, nothing changes.
func (m *Manager) ExtendBranch(ctx context.Context, c Caller, id string, request LifeRequest) (Branch, error) {
	var branch Branch
	err := m.changeBranch(ctx, c, id, editBranch, func(tx catalog.Tx, a access) error {
		if err := requireChangeable(a.branch, "extended"); err != nil {
			return err
		}
		now, err := tx.Now(ctx)
		if err != nil {
			return fmt.Errorf("read clock: %w", err)
		}
		fallback := a.branch.Lifespan
		if fallback == custom {
			fallback = a.project.DefaultLifespan
		}
		longer, err := request.resolve(a, fallback, now)
		branch = describeBranch(a.branch)
		if err != nil || !longer.outlasts(a.branch.ExpiresAt) {
			return err
		}
		changed, err := setLife(ctx, tx, id, longer)
		if err != nil {
			return err
		}
		branch = describeBranch(changed)
		return a.record(ctx, tx, audit.BranchExtended(audit.BranchChange(a.branch, changed)))
	})
	return branch, err
}

// DeleteBranch starts dropping a branch. Copies of it that were asked for earlier finish first.
func (m *Manager) DeleteBranch(ctx context.Context, c Caller, id string) (Work[Branch], error) {
	work := m.workOnBranch(id)
	err := m.changeBranch(ctx, c, id, deleteBranch, func(tx catalog.Tx, a access) error {
		switch status := a.branch.Status; {
		case a.branch.Protected:
			return fault.New(fault.ProtectedBranch, "main is protected and cannot be deleted: it goes only with its project")
		case status != catalog.Active && status != catalog.Expired && status != catalog.Failed:
			return fault.New(fault.InvalidState, "branch %s is %s: only an active, expired or failed branch can be deleted", a.branch.Slug, status)
		}
		deleting, err := tx.MarkBranchDeleting(ctx, id)
		if err != nil {
			return fmt.Errorf("delete branch %s: %w", id, err)
		}
		work.Resource = describeBranch(deleting)
		if work.job, err = a.enqueue(ctx, tx, jobs.DeleteBranch); err != nil {
			return err
		}
		return a.record(ctx, tx, audit.BranchDeleted{Slug: deleting.Slug, DatabaseName: deleting.DatabaseName})
	})
	return work, err
}

func (m *Manager) workOnBranch(id string) Work[Branch] {
	return Work[Branch]{Result: func(ctx context.Context) (Branch, error) {
		branch, err := m.queries.GetBranch(ctx, id)
		if err != nil {
			return Branch{}, lookupError(err, "branch", id)
		}
		return describeBranch(branch), nil
	}}
}

// requireChangeable refuses main, and a branch without a whole database. done completes "cannot be".
func requireChangeable(branch db.Branch, done string) error {
	if branch.Protected {
		return fault.New(fault.ProtectedBranch, "main is protected and lives forever, so it cannot be %s: use a child branch", done)
	}
	return requireWhole(branch, done)
}

func requireWhole(branch db.Branch, done string) error {
	if branch.Status != catalog.Active && branch.Status != catalog.Expired {
		return fault.New(fault.InvalidState, "branch %s is %s: only an active or expired branch can be %s", branch.Slug, branch.Status, done)
	}
	return nil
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
func startRename(ctx context.Context, tx catalog.Tx, a access, slug string, newLife *life) (db.Job, error) {
	if err := a.names().CheckSlug(slug); err != nil {
		return db.Job{}, fault.Invalid("slug", "%v", err)
	}
	if earlier, err := tx.GetRename(ctx, a.branch.ID); err == nil {
		return db.Job{}, fault.New(fault.InvalidState, "branch %s is being renamed to %s: try again when that is done", a.branch.Slug, earlier.Slug)
	} else if !catalog.IsNotFound(err) {
		return db.Job{}, fmt.Errorf("read rename: %w", err)
	}
	if holder, err := tx.GetBranchBySlug(ctx, a.project.ID, slug); err == nil {
		taken := fault.New(fault.BranchAlreadyExists, "this project already has a branch %s, which is %s: choose another slug", slug, holder.Status)
		taken.ID = holder.ID
		return db.Job{}, taken.At("slug")
	} else if !catalog.IsNotFound(err) {
		return db.Job{}, fmt.Errorf("read branch %s: %w", slug, err)
	}
	rename := db.InsertRenameParams{BranchID: a.branch.ID, Slug: slug, DatabaseName: a.names().Database(slug)}
	if newLife != nil {
		rename.Lifespan, rename.ExpiresAt = &newLife.span, newLife.end
	}
	err := tx.InsertRename(ctx, rename)
	if catalog.Violates(err, "branches_database_name") {
		return db.Job{}, fault.New(fault.NameTaken, "the database name %s belongs to another project: choose another slug", rename.DatabaseName).At("slug")
	}
	if err != nil {
		return db.Job{}, fmt.Errorf("rename branch %s: %w", a.branch.ID, err)
	}
	return a.enqueue(ctx, tx, jobs.RenameBranch)
}
