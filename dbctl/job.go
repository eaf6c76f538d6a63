package dbctl

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// recordTimeout outlasts the 60 s for which a frozen process can keep a project locked.
const recordTimeout = 90 * time.Second

// task is one kind of job.
type task struct {
	// timeout is that of one attempt. In rowsLane, the project's policy replaces it.
	timeout time.Duration
	lane    lane

	// unordered is set if the task is safe beside any other, and so need not wait for those before it.
	unordered bool

	// copies is set if the task counts toward its project's limit on simultaneous copies.
	copies bool

	// patient is set if the task outlasts any outage of the cluster. It is given up
	// once it has been undone, or after maxAttempts setbacks with the cluster up.
	patient bool

	// offCluster is set if the task needs no cluster.
	offCluster bool

	// apply makes the cluster match the catalog. It may find any part of that done.
	apply func(context.Context, subject) (record, error)

	// settle, if set, follows apply whatever that returned, for a task with a step that cannot be undone.
	// It returns the task's result if that step was taken, and nil if not. After an error, the job is tried again.
	settle func(context.Context, subject) (record, error)

	// undo removes from the cluster what a failed apply may have left. It may be nil.
	undo func(context.Context, subject) error

	// fail records that the job was given up.
	fail func(context.Context, catalog.Tx, subject, failure) error
}

// record writes a task's result, in the transaction that finishes its job and under its project's lock.
type record func(context.Context, catalog.Tx) error

// failure is why a job was given up.
type failure struct {
	code      string
	reason    string // for the project's team; it can quote their SQL
	summary   string // for alerts, which reach the log
	leftovers bool   // undo failed too
	stuck     bool   // a patient job has used up its attempts
	overtaken bool   // a deletion has made the job pointless, so nobody need be alerted
}

func (w *Worker) taskOf(kind jobs.Kind) (task, bool) {
	switch kind {
	case jobs.CreateProject:
		return w.createProjectTask(), true
	case jobs.CreateBranch:
		return w.createBranchTask(), true
	case jobs.RenameBranch:
		return w.renameBranchTask(), true
	case jobs.DeleteBranch:
		return w.deleteBranchTask(), true
	case jobs.DeleteProject:
		return w.deleteProjectTask(), true
	case jobs.ResetBranch:
		return w.resetBranchTask(), true
	case jobs.RestoreBranch:
		return w.restoreBranchTask(), true
	case jobs.ConfigureBranch:
		return w.configureBranchTask(), true
	case jobs.InstallExtension:
		return installExtensionTask(), true
	case jobs.CreateBackup:
		return w.withRoleSettings(w.createBackupTask()), true
	case jobs.DeleteBackup:
		return w.deleteBackupTask(), true
	}
	return w.meteringTask(kind)
}

// runJob makes one attempt, if the job is free. After an error the job is still unfinished.
func (w *Worker) runJob(ctx context.Context, leases *pgxpool.Pool, id string) error {
	job, err := w.queries.GetJob(ctx, id)
	if catalog.IsNotFound(err) || job.FinishedAt != nil {
		return nil
	}
	if err != nil {
		return fmt.Errorf("read job: %w", err)
	}
	t, known := w.taskOf(jobs.Kind(job.Kind))
	if !known {
		return fmt.Errorf("this version cannot run jobs of kind %s", job.Kind)
	}
	if t.copies && (job.BackupID != nil || takesData(job)) {
		t.lane = rowsLane
	}
	if finished, err := w.runLeased(ctx, leases, job, t); err != nil || !finished {
		return err
	}
	// Others may have been waiting for the locks that are now free.
	waiting, err := w.queries.ListWaitingJobs(ctx, job.ProjectID)
	if err != nil {
		return fmt.Errorf("list waiting jobs: %w", err)
	}
	return w.wake(ctx, waiting)
}

func (w *Worker) runLeased(ctx context.Context, leases *pgxpool.Pool, job db.Job, t task) (finished bool, err error) {
	lane := t.lane
	if lane == rowsLane && w.checkWanted(ctx, job) != nil {
		lane = quickLane // It will only fail, and a deletion is waiting for that.
	}
	claimCtx, cancel := context.WithTimeout(ctx, catalogTimeout)
	defer cancel()
	at, err := w.siteOf(claimCtx, job.ProjectID)
	if err != nil {
		return false, err
	}
	conn, err := leases.Acquire(claimCtx)
	if err != nil {
		return false, fmt.Errorf("connect to catalog: %w", err)
	}
	l := lease{conn}
	defer l.release(ctx)
	enter, leave := w.lanes.ticket(lane)
	defer leave()
	enterShare, leaveShare := at.lanes.ticket(lane)
	defer leaveShare()
	job, claimed, err := l.claim(claimCtx, job, t, func() bool { return (len(w.sites.all()) == 1 || enterShare()) && enter() })
	if err != nil || !claimed {
		return false, err
	}
	var result record
	err = l.guard(ctx, func(ctx context.Context) (err error) {
		result, err = w.attempt(ctx, at, job, t)
		return err
	})
	if err != nil {
		at.CheckSoon()
		isSetback := !t.patient || !errors.Is(err, primary.ErrUnusable) && at.acceptsLogins(ctx)
		ctx, cancel := context.WithTimeout(ctx, catalogTimeout)
		defer cancel()
		_ = db.New(conn).PostponeJob(ctx, isSetback, job.ID) // If this fails, the sweep resumes a running job too.
		return false, err
	}
	ctx, cancel = context.WithTimeout(ctx, recordTimeout)
	defer cancel()
	// On the lease's connection, so that a worker that has lost the job cannot finish it.
	err = catalog.InTx(ctx, conn, func(tx catalog.Tx) error {
		if _, err := tx.LockProject(ctx, job.ProjectID); err != nil {
			return err
		}
		return result(ctx, tx)
	})
	if err != nil {
		return false, fmt.Errorf("record result: %w", err)
	}
	return true, nil
}
