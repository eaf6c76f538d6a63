package dbctl

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/jobs"
)

// badRequestError is a failure that whoever asked for the job can correct.
type badRequestError struct{ error }

func (e badRequestError) Unwrap() error { return e.error }

func blameRequestIfRefused(err error) error {
	if errors.Is(err, cluster.ErrRefused) {
		return badRequestError{err}
	}
	return err
}

func (w *Worker) configureBranchTask() task {
	return task{timeout: 2 * time.Minute, patient: true, apply: w.configureBranch, undo: restoreSettings, fail: failConfiguration}
}

func (w *Worker) configureBranch(ctx context.Context, s subject) (record, error) {
	if err := s.cluster.ChangeSettings(ctx, s.roles, databaseOf(s.branch), s.job.PgSettings); err != nil {
		return nil, blameRequestIfRefused(err)
	}
	// Idle backends have the old defaults. If they cannot be had back now, they go when they have idled long enough.
	if at, err := s.cluster.Locate(ctx, databaseOf(s.branch)); err == nil {
		_, _ = s.cluster.AwaitVacancy(ctx, at, w.releaseBackendsOf(s.branch))
	}
	return func(ctx context.Context, tx catalog.Tx) error { return recordSettings(ctx, tx, s) }, nil
}

func recordSettings(ctx context.Context, tx catalog.Tx, s subject) error {
	before, err := tx.GetBranch(ctx, s.branch.ID)
	if err != nil {
		return err
	}
	settings := before.PgSettings.With(s.job.PgSettings)
	if maps.Equal(settings, before.PgSettings) {
		return nil
	}
	after, err := tx.SetBranchSettings(ctx, settings, before.ID)
	if err != nil {
		return err
	}
	return audit.Record(ctx, tx, s.requester(), aboutBranch(after), audit.BranchChange(before, after))
}

// restoreSettings matters when a change ran out of time and went through all the same. A name that is refused was never set.
func restoreSettings(ctx context.Context, s subject) error {
	former := map[string]*string{}
	for name := range s.job.PgSettings {
		former[name] = nil
		if value, wasSet := s.branch.PgSettings[name]; wasSet {
			former[name] = &value
		}
	}
	err := s.cluster.ChangeSettings(ctx, s.roles, databaseOf(s.branch), former)
	if errors.Is(err, cluster.ErrRefused) || errors.Is(err, cluster.ErrNoDatabase) {
		return nil
	}
	return err
}

func failConfiguration(ctx context.Context, tx catalog.Tx, s subject, f failure) error {
	if f.code == jobs.ValidationError {
		return nil
	}
	return alertOnBranch(ctx, tx, s.branch, fmt.Sprintf("changing the settings of branch %s failed: %s", s.branch.Slug, f.summary))
}
