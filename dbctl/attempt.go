package dbctl

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/duration"
)

const (
	// maxAttempts lets a job outlast about five minutes of setbacks.
	maxAttempts = 150

	undoTimeout = time.Minute

	maxReasonSize = 2000
)

// attempt returns what finishes the job, one way or the other, or an error if it should be tried again.
func (w *Worker) attempt(ctx context.Context, at *site, job db.Job, t task) (record, error) {
	s, err := w.loadSubject(ctx, at, job)
	if err != nil {
		return nil, err
	}
	result, failed, err := w.performOnCluster(ctx, s, t)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, tx catalog.Tx) error {
		if err := result(ctx, tx); err != nil {
			return err
		}
		if failed != nil {
			return tx.FailJob(ctx, failed.code, failed.reason, job.ID)
		}
		return tx.CompleteJob(ctx, job.ID)
	}, nil
}

// performOnCluster is perform with the cluster's present primary. Without one, each step fails as in any other outage.
func (w *Worker) performOnCluster(ctx context.Context, s subject, t task) (result record, failed *failure, err error) {
	if t.offCluster {
		return w.perform(ctx, s, t)
	}
	begun := false
	outage := s.site.Use(ctx, func(ctx context.Context, c primary.Handle) error {
		s.cluster, begun = c, true
		result, failed, err = w.perform(ctx, s, t)
		return err
	})
	if begun {
		return result, failed, outage
	}
	t.apply = func(context.Context, subject) (record, error) { return nil, outage }
	if t.settle != nil {
		t.settle = t.apply
	}
	if t.undo != nil {
		t.undo = func(context.Context, subject) error { return outage }
	}
	return w.perform(ctx, s, t)
}

// perform returns what records the task's result or its failure, or an error if it should be tried again.
func (w *Worker) perform(ctx context.Context, s subject, t task) (record, *failure, error) {
	job := s.job
	if t.lane == rowsLane {
		policy, err := catalog.Limits(ctx, w.queries, job.ProjectID)
		if err != nil {
			return nil, nil, err
		}
		t.timeout = time.Duration(policy.CopyTimeoutMinutes) * time.Minute
	}
	result, cause := t.applyInTime(ctx, s)
	if t.settle != nil && ctx.Err() == nil {
		settled, err := t.settle(ctx, s)
		if err != nil {
			return nil, nil, errors.Join(cause, err)
		}
		if settled != nil {
			result, cause = settled, nil
		}
	}
	if cause == nil {
		return result, nil, nil
	}
	if s.adminIsRefused(ctx, cause) {
		cause = fmt.Errorf("the cluster %w until its URL has the admin's new password: %w", primary.ErrUnusable, cause)
	}
	stuck := t.patient && job.Setbacks+1 >= maxAttempts && !errors.Is(cause, primary.ErrUnusable) && s.site.acceptsLogins(ctx)
	t.patient = t.patient && !stuck
	if ctx.Err() != nil || t.mayPass(cause, job.Setbacks+1) {
		return nil, nil, cause
	}
	undoErr := t.undoInTime(ctx, s)
	if ctx.Err() != nil || undoErr != nil && (t.patient || t.mayPass(undoErr, job.Setbacks+1)) {
		return nil, nil, errors.Join(cause, undoErr)
	}
	f := describeFailure(cause)
	f.leftovers, f.stuck = undoErr != nil, stuck
	w.logger.Error("job failed", "job_id", job.ID, "kind", job.Kind, "project_id", job.ProjectID, "error", errors.Join(cause, undoErr))
	return func(ctx context.Context, tx catalog.Tx) error { return t.fail(ctx, tx, s, f) }, &f, nil
}

// adminIsRefused tells a change of the admin's password, which the registry learns of later, from one of a tenant's.
func (s subject) adminIsRefused(ctx context.Context, cause error) bool {
	const invalidPassword = "28P01"
	refusal, refused := errors.AsType[*pgconn.PgError](cause)
	return refused && refusal.Code == invalidPassword && s.cluster.Cluster != nil && s.cluster.TryLogin(ctx) != nil
}

// mayPass reports whether an error is worth another attempt, after so many that ended in one.
func (t task) mayPass(err error, attempts int32) bool {
	if catalog.IsUnavailable(err) || catalog.IsDeadlock(err) || errors.Is(err, primary.ErrUnusable) {
		return t.patient || attempts < maxAttempts
	}
	// pg_dump and pg_restore exit alike whether the server refused them or ended their session.
	_, ofProgram := errors.AsType[*exec.ExitError](err)
	return ofProgram && attempts == 1
}

func (t task) undoInTime(ctx context.Context, s subject) error {
	if t.undo == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, undoTimeout)
	defer cancel()
	return t.undo(ctx, s)
}

func (t task) applyInTime(ctx context.Context, s subject) (result record, err error) {
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	defer func() {
		// Left to River, a panic would be repeated by every sweep.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the worker has a bug: %v", cause)
		}
	}()
	result, err = t.apply(ctx, s)
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return nil, fmt.Errorf("the work did not finish within %s", duration.Format(t.timeout))
	}
	return result, err
}

func describeFailure(cause error) failure {
	f := failure{code: jobs.ProvisioningFailed, reason: shorten(cause.Error()), summary: shorten(cluster.Redact(cause))}
	if errors.Is(cause, cluster.ErrNameTaken) {
		f.code = jobs.NameTaken
		f.reason += ": choose another name"
	}
	if errors.Is(cause, errProjectDeleting) || errors.Is(cause, errBranchDeleting) {
		f.code, f.overtaken = jobs.InvalidState, true
	}
	if _, refused := errors.AsType[badRequestError](cause); refused {
		f.code = jobs.ValidationError
	}
	return f
}

func shorten(reason string) string {
	if len(reason) > maxReasonSize {
		reason = reason[:maxReasonSize] + "…"
	}
	return storable(reason)
}

// storable repairs text from a tenant's database, whose encoding need not be the catalog's.
func storable(text string) string {
	return strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", ""), "\ufffd")
}
