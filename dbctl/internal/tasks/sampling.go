package tasks

import (
	"context"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/runner"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/catalog/servers"
)

func (t *Tasks) sampleBranch(jobs.SampleBranch) runner.Task {
	return runner.Task{Timeout: time.Minute, Unordered: true, Apply: func(ctx context.Context, a runner.Attempt) (runner.Record, error) {
		return nil, t.Sampler.SampleOne(ctx, a.Hosting, a.Branch, false)
	}}
}

func (t *Tasks) findScratchDatabases(jobs.FindScratchDatabases) runner.Task {
	return runner.Task{Timeout: time.Minute, Apply: func(ctx context.Context, a runner.Attempt) (runner.Record, error) {
		return nil, t.onEachServer(ctx, a, func(ctx context.Context, h hosting.Hosting, serverID string) error {
			return t.Sampler.FindScratch(ctx, h, serverID, a.Project.ID)
		})
	}}
}

func (t *Tasks) dropScratchDatabase(args jobs.DropScratchDatabase) runner.Task {
	return runner.Task{
		Timeout: time.Minute,
		Apply: func(ctx context.Context, a runner.Attempt) (runner.Record, error) {
			return nil, a.On(ctx, args.ServerID, func(ctx context.Context, h hosting.Hosting) error {
				if err := dropScratch(ctx, h, a.Roles, args); err != nil {
					return err
				}
				// The caller may need the room at once, under the quota or under the cap.
				return t.Sampler.FindScratch(ctx, h, args.ServerID, a.Project.ID)
			})
		},
		Fail: func(ctx context.Context, tx catalog.Tx, a runner.Attempt, f runner.Failure) error {
			event := audit.ScratchDatabaseDeletionFailed{Name: args.Name, Reason: f.Reason}
			return audit.Record(ctx, tx, audit.System(), audit.Subject{ProjectID: a.Project.ID}, event)
		},
	}
}

func dropScratch(ctx context.Context, h hosting.Hosting, roles cluster.Project, drop jobs.DropScratchDatabase) error {
	server, err := h.Open(ctx, hosting.Branch{ServerID: drop.ServerID}, servers.MayWake)
	if err != nil {
		return err
	}
	surveys, err := h.Survey(ctx, drop.ServerID, []cluster.Project{roles}, nil)
	if err != nil || surveys[roles.ID] == nil {
		return err
	}
	for _, found := range surveys[roles.ID].Scratch {
		if catalog.Storable(found.Name) == drop.Name && (drop.OID == nil || *drop.OID == int64(found.Activity.OID)) {
			return server.DropFound(ctx, roles, found)
		}
	}
	return nil
}
