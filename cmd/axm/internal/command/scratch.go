package command

import (
	"context"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type scratchDatabase struct {
	client.Original
	Name            string    `json:"name"`
	BranchID        string    `json:"branch_id"`
	Status          string    `json:"status"`
	SizeBytes       int64     `json:"size_bytes"`
	LastConnectedAt time.Time `json:"last_connected_at"`
}

func (a *app) scratchCommand() *cobra.Command {
	return group("scratch", "List and drop the databases that tools have created in a project", nil, &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the scratch databases", Args: arguments(0, 0),
		RunE: a.onProject(a.listScratch),
	}, &cobra.Command{
		Use: "delete NAME", Aliases: []string{"rm", "drop"}, Short: "Drop a scratch database, ending its sessions", Args: arguments(1, 1),
		RunE: a.onProject(a.dropScratch),
	})
}

func (a *app) listScratch(ctx context.Context, project client.Project, _ []string) error {
	databases, err := client.List[scratchDatabase](ctx, a.api, client.Path("projects", project.ID, "scratch-databases"), nil)
	if err != nil {
		return err
	}
	slugOf := a.slugs(ctx, project.ID)
	header := []string{"NAME", "BRANCH", "STATUS", "SIZE", "LAST USED"}
	return render.List(a.out, databases, project.FullName()+" has no scratch databases.", header, func(d scratchDatabase) render.Row {
		return render.Row{render.Name(d.Name), slugOf(d.BranchID), render.Status(d.Status), render.Bytes(d.SizeBytes), render.Time(d.LastConnectedAt)}
	})
}

func (a *app) dropScratch(ctx context.Context, project client.Project, args []string) error {
	if err := a.confirm(ctx, args[0], "drop the database %s of %s, for good", args[0], project.FullName()); err != nil {
		return err
	}
	// It waits in the request, since nothing tells of a dropped database afterwards.
	dropped, err := client.Do[scratchDatabase](ctx, a.api, client.Request{
		Method: http.MethodDelete, Path: client.Path("projects", project.ID, "scratch-databases", args[0]), NoTimeout: true,
	})
	if err != nil {
		return err
	}
	return a.out.Changed(dropped, "Dropped %s.", dropped.Name)
}
