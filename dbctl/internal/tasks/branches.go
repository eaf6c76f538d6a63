package tasks

import (
	"context"
	"errors"
	"fmt"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/runner"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

func (t *Tasks) createBranch(args jobs.CreateBranch) runner.Task {
	task := copyTask(args.Content)
	task.Apply = func(ctx context.Context, a runner.Attempt) (runner.Record, error) {
		if a.Branch.Status != catalog.Creating {
			return nil, runner.ErrProjectDeleting
		}
		from, err := t.readOrigin(ctx, args.Content)
		if err != nil {
			return nil, err
		}
		warnings, err := t.fill(ctx, a, from, func(ctx context.Context, content hosting.Content) ([]string, error) {
			return a.Hosting.Create(ctx, a.Target(), content)
		})
		if err != nil {
			return nil, err
		}
		return func(ctx context.Context, tx catalog.Tx) error {
			if settings := from.settings(); len(settings) > 0 {
				if _, err := tx.SetBranchSettings(ctx, settings, a.Branch.ID); err != nil {
					return err
				}
			}
			if err := tx.ActivateBranch(ctx, warnings, a.Branch.ID); err != nil {
				return err
			}
			return tx.EndProgress(ctx, warnings, a.Job.ID)
		}, nil
	}
	task.Undo = func(ctx context.Context, a runner.Attempt) error { return a.Hosting.Drop(ctx, a.Target()) }
	task.Fail = func(ctx context.Context, tx catalog.Tx, a runner.Attempt, f runner.Failure) error {
		return failBranch(ctx, tx, a.Branch, catalog.Creating, f)
	}
	return task
}

func (t *Tasks) deleteBranch(jobs.DeleteBranch) runner.Task {
	return runner.Task{
		Timeout: 5 * time.Minute, OutlastsOutages: true,
		Apply: func(ctx context.Context, a runner.Attempt) (runner.Record, error) {
			record := func(ctx context.Context, tx catalog.Tx) error { return hosting.RecordDropped(ctx, tx, a.Branch) }
			return record, t.DropBranch(ctx, a.Hosting, a.Target())
		},
		Fail: func(ctx context.Context, tx catalog.Tx, a runner.Attempt, f runner.Failure) error {
			f.Leftovers = true
			return failBranch(ctx, tx, a.Branch, catalog.Deleting, f)
		},
	}
}

// failBranch does nothing to a branch that has left the status from.
func failBranch(ctx context.Context, tx catalog.Tx, branch db.Branch, from string, f runner.Failure) error {
	changed, err := tx.FailBranch(ctx, db.FailBranchParams{ID: branch.ID, FromStatus: from, Failure: f.Reason, NeedsCleanup: f.Leftovers})
	if err != nil || changed == 0 {
		return err
	}
	if err := audit.Record(ctx, tx, audit.System(), audit.AboutBranch(branch), audit.BranchFailed{Slug: branch.Slug, Reason: f.Reason}); err != nil {
		return err
	}
	return alertOnBranch(ctx, tx, branch, fmt.Sprintf("%s branch %s failed: %s", from, branch.Slug, f.Summary))
}

func (t *Tasks) renameBranch(jobs.RenameBranch) runner.Task {
	return runner.Task{Timeout: 2 * time.Minute, OutlastsOutages: true, Apply: rename, Undo: restoreName, Fail: forgetRename}
}

// rename first closes the branch to clients, until the job's end takes its row of branch_renames.
func rename(ctx context.Context, a runner.Attempt) (runner.Record, error) {
	renamed := a.Target()
	err := a.InTx(ctx, func(tx catalog.Tx) error {
		wanted, err := tx.GetRename(ctx, a.Branch.ID)
		if err != nil {
			return fmt.Errorf("read new name: %w", err)
		}
		renamed.Name = wanted.DatabaseName
		return tx.MarkBranchRenaming(ctx, a.Branch.ID)
	})
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, tx catalog.Tx) error { return recordRename(ctx, tx, a) }, a.Hosting.Rename(ctx, renamed)
}

// recordRename reads the branch again, since the branch may have expired or been extended meanwhile.
func recordRename(ctx context.Context, tx catalog.Tx, a runner.Attempt) error {
	before, err := tx.GetBranch(ctx, a.Branch.ID)
	if err != nil {
		return err
	}
	rename, err := tx.TakeRename(ctx, a.Branch.ID)
	if err != nil {
		return err
	}
	after, err := tx.SetBranchName(ctx, a.Branch.ID, rename.Slug, rename.DatabaseName)
	if err == nil && rename.Lifespan != nil {
		after, err = tx.SetBranchLife(ctx, *rename.Lifespan, rename.ExpiresAt, a.Branch.ID)
	}
	if err != nil {
		return err
	}
	return audit.Record(ctx, tx, jobs.Requester(a.Job), audit.AboutBranch(after), audit.BranchChange(before, after))
}

// restoreName matters when a rename ran out of time and went through all the same.
func restoreName(ctx context.Context, a runner.Attempt) error {
	if err := a.Hosting.Rename(ctx, a.Target()); !errors.Is(err, cluster.ErrNoDatabase) {
		return err
	}
	return nil
}

// forgetRename raises no alert for a plain refusal, which leaves the branch as it was.
func forgetRename(ctx context.Context, tx catalog.Tx, a runner.Attempt, f runner.Failure) error {
	if _, err := tx.TakeRename(ctx, a.Branch.ID); err != nil || !f.Stuck {
		return err
	}
	message := fmt.Sprintf("renaming branch %s failed: %s", a.Branch.Slug, f.Summary)
	if f.Leftovers {
		message += ". Check that its database is still called " + a.Branch.DatabaseName
	}
	return alertOnBranch(ctx, tx, a.Branch, message)
}
