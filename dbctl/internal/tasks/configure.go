package tasks

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/runner"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/catalog/servers"
)

func (t *Tasks) configureBranch(args jobs.ConfigureBranch) runner.Task {
	return runner.Task{
		Timeout: 2 * time.Minute, OutlastsOutages: true, Fail: failConfiguration,
		Apply: func(ctx context.Context, a runner.Attempt) (runner.Record, error) {
			server, err := changeSettings(ctx, a, args.PgSettings)
			if err != nil {
				return nil, blameRequestIfRefused(err)
			}
			// Idle backends have the old defaults. If they cannot be had back now, they go when they have idled long enough.
			if at, err := server.Locate(ctx, a.Target().Database); err == nil {
				_, _ = server.AwaitVacancy(ctx, at, t.releaseBackendsOf(a.Branch))
			}
			return func(ctx context.Context, tx catalog.Tx) error { return recordSettings(ctx, tx, a, args.PgSettings) }, nil
		},
		Undo: func(ctx context.Context, a runner.Attempt) error { return restoreSettings(ctx, a, args.PgSettings) },
	}
}

func changeSettings(ctx context.Context, a runner.Attempt, patch db.SettingsPatch) (*cluster.Cluster, error) {
	server, err := a.Hosting.Open(ctx, a.Target(), servers.MayWake)
	if err != nil {
		return nil, err
	}
	return server, server.ChangeSettings(ctx, a.Roles, a.Target().Database, patch)
}

func recordSettings(ctx context.Context, tx catalog.Tx, a runner.Attempt, patch db.SettingsPatch) error {
	before, err := tx.GetBranch(ctx, a.Branch.ID)
	if err != nil {
		return err
	}
	settings := before.PgSettings.With(patch)
	if maps.Equal(settings, before.PgSettings) {
		return nil
	}
	after, err := tx.SetBranchSettings(ctx, settings, before.ID)
	if err != nil {
		return err
	}
	return audit.Record(ctx, tx, jobs.Requester(a.Job), audit.AboutBranch(after), audit.BranchChange(before, after))
}

// restoreSettings matters when a change ran out of time and went through all the same. A name that is refused was never set.
func restoreSettings(ctx context.Context, a runner.Attempt, patch db.SettingsPatch) error {
	former := map[string]*string{}
	for name := range patch {
		former[name] = nil
		if value, wasSet := a.Branch.PgSettings[name]; wasSet {
			former[name] = &value
		}
	}
	_, err := changeSettings(ctx, a, former)
	if errors.Is(err, cluster.ErrRefused) || errors.Is(err, cluster.ErrNoDatabase) {
		return nil
	}
	return err
}

func failConfiguration(ctx context.Context, tx catalog.Tx, a runner.Attempt, f runner.Failure) error {
	if f.Code == jobs.ValidationError {
		return nil
	}
	return alertOnBranch(ctx, tx, a.Branch, fmt.Sprintf("changing the settings of branch %s failed: %s", a.Branch.Slug, f.Summary))
}

func blameRequestIfRefused(err error) error {
	if errors.Is(err, cluster.ErrRefused) {
		return runner.BadRequestError{Err: err}
	}
	return err
}

// installExtension has no Undo, since an installation is one transaction.
func (t *Tasks) installExtension(args jobs.InstallExtension) runner.Task {
	return runner.Task{
		Timeout: 5 * time.Minute,
		Apply: func(ctx context.Context, a runner.Attempt) (runner.Record, error) {
			return nil, blameRequestIfRefused(a.Hosting.InstallExtension(ctx, a.Target(), args.Name, args.Schema))
		},
		Fail: func(ctx context.Context, tx catalog.Tx, a runner.Attempt, f runner.Failure) error {
			event := audit.ExtensionFailed{Slug: a.Branch.Slug, Extension: args.Name, Reason: f.Reason}
			if err := audit.Record(ctx, tx, audit.System(), audit.AboutBranch(a.Branch), event); err != nil || f.Code == jobs.ValidationError {
				return err
			}
			return alertOnBranch(ctx, tx, a.Branch, fmt.Sprintf("installing extension %s in branch %s failed: %s", args.Name, a.Branch.Slug, f.Summary))
		},
	}
}
