package dbctl

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/pulse"
)

const (
	// A job that is over within progressInterval writes no progress.
	progressInterval = 250 * time.Millisecond

	// The steps that the worker has beside those of the pipeline.
	stepFetch  = "fetch"
	stepBackup = "backup"
)

var (
	errProjectDeleting = errors.New("the project's deletion began before the work was done")
	errBranchDeleting  = errors.New("the branch's deletion began before the work was done")
)

// supervise runs work and saves its progress on the job. It stops the work once a deletion
// has made it pointless, or once one of the folders that it fills has no more room.
func (w *Worker) supervise(ctx context.Context, s subject, fills []string, work func(context.Context, func(pgcopy.Progress)) error) error {
	var latest atomic.Pointer[pgcopy.Progress]
	check := func(ctx context.Context) error {
		if p := latest.Swap(nil); p != nil { // An outage is the lease's to notice.
			_ = w.queries.SaveProgress(ctx, db.SaveProgressParams{ID: s.job.ID, Step: p.Step, Done: p.Done, Expected: p.Expected})
		}
		return w.checkWorthwhile(ctx, s, fills)
	}
	return watchOver(ctx, check, func(ctx context.Context) error { return work(ctx, func(p pgcopy.Progress) { latest.Store(&p) }) })
}

// watchOver runs work, and calls check before that and every progressInterval. An error of check stops the work, and is returned.
func watchOver(ctx context.Context, check, work func(context.Context) error) error {
	if err := check(ctx); err != nil {
		return err
	}
	workCtx, stop := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer stop(nil)
	watcher.Go(func() {
		for pulse.Sleep(workCtx, progressInterval) == nil {
			// Not under workCtx, whose end would cost the pool a connection.
			checkCtx, cancel := context.WithTimeout(ctx, releaseTimeout)
			if err := check(checkCtx); err != nil {
				stop(err)
			}
			cancel()
		}
	})
	err := work(workCtx)
	if err != nil && workCtx.Err() != nil && ctx.Err() == nil {
		return context.Cause(workCtx)
	}
	return err
}

func (w *Worker) checkWorthwhile(ctx context.Context, s subject, fills []string) error {
	for _, folder := range fills {
		if err := diskspace.Check(folder); err != nil {
			return err
		}
	}
	return w.checkWanted(ctx, s.job)
}

// checkWanted lets a backup or a restore go on in a branch that is being deleted, since each leaves a backup that outlives it.
func (w *Worker) checkWanted(ctx context.Context, job db.Job) error {
	deleting, _ := w.queries.GetDeletionsOverJob(ctx, job.ID) // In doubt the work goes on.
	switch {
	case deleting.Project:
		return errProjectDeleting
	case deleting.Branch && jobs.Kind(job.Kind) == jobs.ResetBranch:
		return errBranchDeleting
	}
	return nil
}

// fetchProgress reports the bytes written to it.
type fetchProgress struct {
	done, expected int64
	report         func(pgcopy.Progress)
}

func (f *fetchProgress) Write(p []byte) (int, error) {
	f.done += int64(len(p))
	f.report(pgcopy.Progress{Step: stepFetch, Done: f.done, Expected: f.expected})
	return len(p), nil
}
