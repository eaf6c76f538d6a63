package command

import (
	"context"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

func (a *app) jobsCommand() *cobra.Command {
	return group("jobs", "Follow work that goes on in the server", []string{"job"}, &cobra.Command{
		Use: "get ID", Aliases: []string{"show", "view"}, Short: "Show a job", Args: arguments(1, 1),
		RunE: a.online(a.showJob),
	}, &cobra.Command{
		Use: "wait ID", Short: "Wait for a job to end, and fail if it does", Args: arguments(1, 1),
		RunE: a.online(a.waitForJob),
	})
}

func (a *app) showJob(ctx context.Context, args []string) error {
	job, err := client.Get[client.Job](ctx, a.api, client.Path("jobs", args[0]))
	if err != nil {
		return err
	}
	return a.out.Result(job, func() {
		a.out.Details(append([]render.Row{
			{"Job", render.Name(job.ID)},
			{"Kind", job.Kind},
			{"Status", render.Status(job.Status)},
			{"Step", job.Progress.Step},
			{"Failure", job.Failure},
			{"Branch", job.BranchID},
			{"Backup", job.BackupID},
			{"Created", render.Time(job.CreatedAt)},
			{"Finished", render.Time(job.FinishedAt)},
		}, warningRows(job.Warnings)...)...)
	})
}

func (a *app) waitForJob(ctx context.Context, args []string) error {
	job, err := a.await(ctx, args[0], "Waiting for "+args[0])
	if err != nil {
		return err
	}
	return a.out.Changed(job, "%s (%s) has succeeded.", job.ID, job.Kind)
}
