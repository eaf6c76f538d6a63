package dbctl

// A reset and a restore in place both replace a branch's database, in these steps:
//
//  1. Build the new database aside and swap it in. The old one is then retired under the job's id.
//  2. Record the swap on the job.
//  3. After a restore, back the retired database up.
//  4. Drop it.
//
// Either the retired database or the job's record says at every moment that the swap has
// happened, so it never happens twice. From then on the job can only succeed.

import (
	"context"
	"errors"
	"fmt"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// tidyTimeout bounds what follows a swap and is also done by a chore.
const tidyTimeout = time.Minute

func (w *Worker) resetBranchTask() task {
	return task{
		timeout: schemaCopyTimeout, copies: true, patient: true,
		apply: w.swapContent, settle: w.settleSwap, undo: dropUnfinished, fail: failReplacement,
	}
}

func (w *Worker) restoreBranchTask() task {
	t := w.resetBranchTask()
	t.lane = rowsLane
	return t
}

func isRestore(job db.Job) bool { return jobs.Kind(job.Kind) == jobs.RestoreBranch }

// swapContent has no result of its own: settleSwap finds the swap recorded.
func (w *Worker) swapContent(ctx context.Context, s subject) (record, error) {
	if s.job.SwappedAt != nil {
		return nil, nil
	}
	warnings, err := w.copyContent(ctx, s, pgcopy.Request{ReplaceFor: s.job.ID, Settings: s.inheritedSettings()})
	if err != nil {
		return nil, err
	}
	return nil, w.recordSwap(ctx, s, warnings)
}

func (w *Worker) recordSwap(ctx context.Context, s subject, warnings []string) error {
	return w.inAttempt(ctx, s, func(tx catalog.Tx, job db.Job) error {
		if job.SwappedAt != nil {
			return nil
		}
		content := db.SetBranchContentParams{ID: s.branch.ID, PgSettings: s.inheritedSettings(), Warnings: warnings}
		if isRestore(job) {
			old := db.Backup{ProjectID: s.project.ID, BranchID: s.branch.ID, BranchSlug: s.branch.Slug, RestoreJobID: &job.ID, PgSettings: s.branch.PgSettings}
			if _, err := addBackupOfRetired(ctx, tx, s.requester(), old); err != nil {
				return err
			}
		} else {
			content.SourceBranchID, content.Copy = job.SourceBranchID, job.Copy
		}
		if err := tx.SetBranchContent(ctx, content); err != nil {
			return err
		}
		return tx.MarkJobSwapped(ctx, warnings, job.ID)
	})
}

// settleSwap does not take an error of swapContent to mean that nothing was swapped.
func (w *Worker) settleSwap(ctx context.Context, s subject) (record, error) {
	if swapped, err := w.findSwap(ctx, s); err != nil || !swapped {
		return nil, err
	}
	var warnings []string
	if isRestore(s.job) {
		backup, err := w.backUpRetired(ctx, s)
		if err != nil {
			return nil, err
		}
		if backup.SizeBytes == nil {
			warnings = append(warnings, fmt.Sprintf("the old content could not be backed up yet (backup %s says why): it stays in the cluster until a later attempt succeeds", backup.ID))
		}
	}
	tidyCtx, cancel := context.WithTimeout(ctx, tidyTimeout)
	defer cancel()
	var dropErr error
	if len(warnings) == 0 {
		dropErr = s.cluster.DropRetired(tidyCtx, s.job.ID)
	}
	// The quota follows the new size at once, since a reset is a way to get back under it.
	if err := errors.Join(dropErr, w.sampleOne(tidyCtx, s.cluster, s.branch, true)); err != nil && ctx.Err() == nil {
		w.logger.Warn("tidying after a swap is left to a chore", "job_id", s.job.ID, "error", err)
	}
	return func(ctx context.Context, tx catalog.Tx) error { return tx.EndProgress(ctx, warnings, s.job.ID) }, nil
}

// findSwap records a swap that the cluster has and the catalog lacks.
func (w *Worker) findSwap(ctx context.Context, s subject) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, undoTimeout)
	defer cancel()
	job, err := w.queries.GetJob(ctx, s.job.ID)
	if err != nil || job.SwappedAt != nil {
		return err == nil, err
	}
	_, swapped, err := s.cluster.FindRetired(ctx, databaseOf(s.branch), job.ID)
	if err != nil || !swapped {
		return false, err
	}
	return true, w.recordSwap(ctx, s, nil)
}

// dropUnfinished removes what an attempt built before it crashed. For a branch that has its database, that is all that Build does.
func dropUnfinished(ctx context.Context, s subject) error {
	err := s.cluster.Build(ctx, s.roles, databaseOf(s.branch), func(*cluster.Build) error { return cluster.ErrNoDatabase })
	if errors.Is(err, cluster.ErrNoDatabase) {
		return nil
	}
	return err
}

func failReplacement(ctx context.Context, tx catalog.Tx, s subject, f failure) error {
	failed := audit.BranchResetFailed{Slug: s.branch.Slug, JobID: s.job.ID, Reason: f.reason}
	verb, event := "resetting", audit.Event(failed)
	if isRestore(s.job) {
		verb, event = "restoring", audit.BranchRestoreFailed(failed)
	}
	if err := audit.Record(ctx, tx, audit.System(), aboutBranch(s.branch), event); err != nil || f.overtaken {
		return err
	}
	return alertOnBranch(ctx, tx, s.branch, fmt.Sprintf("%s branch %s failed, and it keeps its content: %s", verb, s.branch.Slug, f.summary))
}
