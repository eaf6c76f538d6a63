package command

import (
	"context"
	"net/http"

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

// start asks for a change that may need a job, and returns once it is accepted.
func (a *app) start(ctx context.Context, method, path string, body client.Fields) (client.Accepted, error) {
	return client.Do[client.Accepted](ctx, a.api, client.Request{Method: method, Path: path, Body: body, Async: true})
}

// await follows a job to its end, and shows its progress under title, and its warnings. Without a job it returns at once.
func (a *app) await(ctx context.Context, jobID, title string) (client.Job, error) {
	if jobID == "" {
		return client.Job{}, nil
	}
	show := a.out.Progress(title)
	defer a.out.EndProgress()
	job, err := a.api.Await(ctx, jobID, func(job client.Job) {
		if job.Status == "pending" {
			job.Progress.Step = "waiting for its turn"
		}
		show(job.Progress.Step, job.Progress.DoneBytes, job.Progress.ExpectedBytes)
	})
	for _, warning := range job.Warnings {
		a.out.Warn("%s", warning)
	}
	if err != nil && job.Status != "failed" && !client.HasCode(err, "NOT_FOUND") {
		return job, a.explain(err).withHint("The work goes on. Follow it with `axm jobs wait %s`.", jobID)
	}
	return job, err
}

// perform is start and finish.
func perform[T any](ctx context.Context, a *app, method, path string, body client.Fields, collection, title string) (resource T, err error) {
	accepted, err := a.start(ctx, method, path, body)
	if err != nil {
		return resource, err
	}
	return finish[T](ctx, a, accepted, collection, title)
}

// finish awaits accepted work, and reads the resource that it was about from a collection such as "branches".
func finish[T any](ctx context.Context, a *app, accepted client.Accepted, collection, title string) (resource T, err error) {
	if _, err := a.await(ctx, accepted.JobID, title); err != nil {
		return resource, err
	}
	return client.Get[T](ctx, a.api, client.Path(collection, accepted.ID))
}

// performAndRepeat is perform for a POST whose result no GET gives. Once the job has ended it
// repeats the request under its idempotency key, which changes nothing and answers with the result.
func performAndRepeat[T any](ctx context.Context, a *app, path string, body client.Fields, title string) (result T, err error) {
	request := client.Request{Method: http.MethodPost, Path: path, Body: body, Key: client.NewKey(), Async: true}
	accepted, err := client.Do[client.Accepted](ctx, a.api, request)
	if err != nil {
		return result, err
	}
	if _, err := a.await(ctx, accepted.JobID, title); err != nil {
		return result, err
	}
	request.Async = false
	return client.Do[T](ctx, a.api, request)
}
