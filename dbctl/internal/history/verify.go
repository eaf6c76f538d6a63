package history

import (
	"context"
	"errors"
	"fmt"
	"time"

	"axiomdb/dbctl/internal/chore"
	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/host"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/postmaster"
)

const (
	trialInterval = 7 * day
	// A trial that has failed is repeated sooner, and one that could not be made sooner still.
	failedTrialPause, skippedTrialPause = day, time.Hour
)

// Verify restores a branch's newest base with its WAL from the store alone, in a draft that the caller throws away.
func (k *Keeper) Verify(ctx context.Context, draft *host.Draft, branchID string) error {
	b := k.find(branchID)
	if b == nil {
		return nil
	}
	known := b.snapshot().faults()
	isWanted := func(context.Context) error {
		if room(k.Dir, diskspace.OptionalWork) < 0 {
			return diskspace.ErrFull
		}
		return b.life.Err()
	}
	draft.Level = diskspace.OptionalWork
	err := chore.Supervise(ctx, isWanted, func(ctx context.Context) error { return b.try(ctx, draft) })
	passed, pause := false, failedTrialPause
	switch {
	case ctx.Err() != nil || b.life.Err() != nil:
		return ctx.Err()
	case b.snapshot().faults() > known: // They have raised their alerts, and the next trial is of the base that follows.
		pause = skippedTrialPause
	case errors.Is(err, diskspace.ErrFull) || errors.Is(err, postmaster.ErrKilled) || b.uploading.lastingFailure() != nil:
		pause = skippedTrialPause
	case err != nil:
		b.alert("failed a trial restore: " + cluster.Redact(b.forTeam(err)))
	default:
		passed, pause = true, trialInterval
	}
	return k.DB.EndHistoryTrial(ctx, passed, pause.Seconds(), b.id)
}

func (b *branch) try(ctx context.Context, draft *host.Draft) error {
	req := Request{BranchID: b.id, Moment: jobs.Moment{At: archivedUntil(b.snapshot())}}
	if _, err := (restore{branch: b, Request: req, draft: draft, fromStore: true}).run(ctx); err != nil {
		return err
	}
	tools := draft.Instance().Tools()
	admin, err := draft.Instance().Admin(ctx)
	if err == nil {
		_, err = admin.Locate(ctx, cluster.Database{BranchID: b.id})
	}
	if err := errors.Join(err, draft.Stop(ctx)); err != nil {
		return err
	}
	if err := tools.Run(ctx, pgtools.Program{Name: "pg_checksums", Args: []string{"--check", "--pgdata", draft.DataDir()}}); err != nil {
		return fmt.Errorf("check its pages: %w", err)
	}
	return nil
}
