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

// RestoreRequest asks for a new branch, with Slug and a life, or for a restore in place, with BranchID and Confirm.
type RestoreRequest struct {
	Slug *string `json:"slug"`
	LifeRequest
	BranchID *string `json:"branch_id"`
	Confirm  *string `json:"confirm"`
}

// RestoredBranch is a branch after a restore in place, with the backup of what it held before.
type RestoredBranch struct {
	Branch
	PreviousBackupID string `json:"previous_backup_id,omitempty"`
}

// InPlace tells which of the two methods takes the request, or why neither does.
func (r RestoreRequest) InPlace() (bool, error) {
	switch {
	case (r.Slug == nil) == (r.BranchID == nil):
		return false, fault.Invalid("slug", "give either slug, to restore into a new branch, or branch_id and confirm, to restore in place")
	case r.Slug != nil && r.Confirm != nil:
		return false, fault.Invalid("confirm", "confirm goes with branch_id: a restore into a new branch replaces nothing")
	case r.BranchID != nil && r.Lifespan != nil:
		return false, fault.Invalid("lifespan", "lifespan goes with slug: a branch that is restored in place keeps its own")
	case r.BranchID != nil && r.ExpiresAt != nil:
		return false, fault.Invalid("expires_at", "expires_at goes with slug: a branch that is restored in place keeps its own")
	}
	return r.BranchID != nil, nil
}

// RestoreAsBranch starts making a new branch from a backup. Its source is the branch that was backed up.
// The quota does not stand in an owner's way, so that an incident can be mended.
func (m *Manager) RestoreAsBranch(ctx context.Context, c Caller, backupID string, request RestoreRequest) (Work[CreatedBranch], error) {
	var work Work[CreatedBranch]
	err := m.restore(ctx, c, backupID, restoreAsBranch, func(tx catalog.Tx, a access, backup db.Backup, f footprint) (err error) {
		work, err = m.addChild(ctx, tx, a, *request.Slug, request.LifeRequest, func() (origin, error) {
			from := origin{branchID: backup.BranchID, Parameters: restoreOf(backup), exempt: a.require(restoreOverQuota) == nil}
			if from.exempt {
				return from, nil
			}
			return from, f.requireRoom("", backup.DatabaseBytes)
		})
		return err
	})
	return work, err
}

// RestoreInPlace starts replacing the content of any active branch of the backup's project.
func (m *Manager) RestoreInPlace(ctx context.Context, c Caller, backupID string, request RestoreRequest) (Work[RestoredBranch], error) {
	var work Work[RestoredBranch]
	err := m.restore(ctx, c, backupID, restoreInPlace, func(tx catalog.Tx, a access, backup db.Backup, f footprint) (err error) {
		if a.branch, err = findBranch(ctx, tx.Queries, a, "branch_id", *request.BranchID); err != nil {
			return err
		}
		if valueOr(request.Confirm, "") != a.branch.Slug {
			return fault.Invalid("confirm", "this replaces all that branch %s holds: to go on, set confirm to its slug", a.branch.Slug)
		}
		if err := requireFitForData(a.branch); err != nil {
			return err
		}
		if err := requireReplaceable(ctx, tx, a.branch, "restored in place"); err != nil {
			return err
		}
		// The quota never stops main from being written, so it does not stand between main and its data either.
		if err := f.requireRoom(a.branch.ID, backup.DatabaseBytes); err != nil && !a.branch.Protected {
			return err
		}
		job, err := a.enqueueWith(ctx, tx, jobs.RestoreBranch, restoreOf(backup))
		if err != nil {
			return err
		}
		work = m.workOnRestore(a.branch, job)
		return a.record(ctx, tx, audit.BranchRestored{Slug: a.branch.Slug, BackupID: backup.ID, JobID: job.ID})
	})
	return work, err
}

// restore runs start under the project's lock, for a backup that is available.
func (m *Manager) restore(ctx context.Context, c Caller, backupID string, p permission, start func(catalog.Tx, access, db.Backup, footprint) error) error {
	a, backup, err := m.openBackup(ctx, c, backupID, p)
	if err != nil {
		return err
	}
	measured := m.measure(ctx, a)
	return m.changeBackup(ctx, c, backup, p, func(tx catalog.Tx, a access, backup db.Backup) error {
		if err := requireAvailable(backup, "restored"); err != nil {
			return err
		}
		f, err := measured.footprint(ctx, tx, a.project)
		if err != nil {
			return err
		}
		return start(tx, a, backup, f)
	})
}

func restoreOf(backup db.Backup) jobs.Parameters {
	return jobs.Parameters{BackupID: &backup.ID, Copy: new(catalog.DataCopy), ReservedBytes: backup.DatabaseBytes}
}

func (m *Manager) workOnRestore(branch db.Branch, job db.Job) Work[RestoredBranch] {
	result := func(ctx context.Context) (RestoredBranch, error) {
		restored, err := m.workOnBranch(branch.ID).Result(ctx)
		if err != nil {
			return RestoredBranch{}, err
		}
		// The job's warnings also say if the old content has no backup yet.
		finished, err := m.queries.GetJob(ctx, job.ID)
		if err != nil {
			return RestoredBranch{}, lookupError(err, "job", job.ID)
		}
		restored.Warnings = finished.Warnings
		previous, err := m.queries.GetBackupBeforeRestore(ctx, job.ID)
		if err != nil && !catalog.IsNotFound(err) {
			return RestoredBranch{}, fmt.Errorf("read backup before %s: %w", job.ID, err)
		}
		return RestoredBranch{Branch: restored, PreviousBackupID: previous.ID}, nil
	}
	return Work[RestoredBranch]{Resource: RestoredBranch{Branch: describeBranch(branch)}, Result: result, job: job}
}
