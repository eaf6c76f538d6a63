package tasks

import (
	"context"
	"errors"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/runner"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/jobs"
)

func (t *Tasks) configureReplication(args jobs.ConfigureReplication) runner.Task {
	return runner.Task{
		Timeout: 5 * time.Minute, OutlastsOutages: true, Fail: failChange,
		Apply: func(ctx context.Context, a runner.Attempt) (runner.Record, error) {
			record := func(ctx context.Context, tx catalog.Tx) error {
				return tx.SetLogicalReplication(ctx, args.Enabled, a.Branch.ID)
			}
			return record, blameRequestIfRefused(a.Hosting.SetLogicalReplication(ctx, a.Target(), args.Enabled))
		},
		Undo: func(ctx context.Context, a runner.Attempt) error {
			if err := a.Hosting.SetLogicalReplication(ctx, a.Target(), a.Branch.LogicalReplication); errors.Is(err, cluster.ErrUnusable) {
				return err
			}
			return nil // A server that does not start has an alert of its own.
		},
	}
}

func (t *Tasks) createPublication(args jobs.CreatePublication) runner.Task {
	return onServer(func(ctx context.Context, a runner.Attempt, server *cluster.Cluster) (runner.Record, error) {
		if !a.Branch.LogicalReplication {
			return nil, runner.BadRequestError{Err: errors.New("the branch's logical replication has been turned off meanwhile")}
		}
		return nil, server.PublishAllTables(ctx, a.Target().Database, args.Name)
	})
}

func (t *Tasks) dropPublication(args jobs.DropPublication) runner.Task {
	return onServer(func(ctx context.Context, a runner.Attempt, server *cluster.Cluster) (runner.Record, error) {
		return nil, unlessDroppedBefore(a, server.DropPublication(ctx, a.Target().Database, args.Name))
	})
}

func (t *Tasks) dropReplicationSlot(args jobs.DropReplicationSlot) runner.Task {
	return onServer(func(ctx context.Context, a runner.Attempt, server *cluster.Cluster) (runner.Record, error) {
		return nil, unlessDroppedBefore(a, server.DropSlot(ctx, args.Name))
	})
}

// unlessDroppedBefore allows for an earlier attempt that did the work and could not record it.
func unlessDroppedBefore(a runner.Attempt, err error) error {
	if errors.Is(err, cluster.ErrNotFound) && a.Job.Attempts > 1 {
		return nil
	}
	return err
}
