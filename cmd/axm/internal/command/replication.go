package command

import (
	"context"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type publication struct {
	client.Original
	Name      string `json:"name"`
	AllTables bool   `json:"all_tables"`
}

type replicationSlot struct {
	client.Original
	Name          string `json:"name"`
	Plugin        string `json:"plugin"`
	Status        string `json:"status"`
	LagBytes      *int64 `json:"lag_bytes"`
	RetainedBytes *int64 `json:"retained_bytes"`
	LimitBytes    *int64 `json:"limit_bytes"`
}

func (a *app) publicationsCommand() *cobra.Command {
	return group("publications", "Publish a branch's tables for logical replication", []string{"publication"}, &cobra.Command{
		Use: "create BRANCH NAME", Aliases: []string{"add"},
		Short:   "Create a publication of all tables, future ones too",
		Example: "  axm publications create main everything",
		Args:    arguments(2, 2), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(a.createPublication),
	},
		a.listOnBranchCommand("List the publications of a branch, by default main", a.listPublications),
		a.dropByNameCommand("Drop a publication", "publications", "publication", "break the consumers that follow it"))
}

func (a *app) createPublication(ctx context.Context, branch client.Branch, rest []string) error {
	path := client.Path("branches", branch.ID, "publications")
	created, err := performAndRepeat[publication](ctx, a, path, client.Fields{"name": rest[0]}, "Creating "+rest[0])
	if client.HasCode(err, "INVALID_STATE") && !branch.LogicalReplication {
		return a.explain(err).withHint("Run `axm branches update %s --logical-replication`, which restarts the branch.", branch.FullName())
	}
	if err != nil {
		return err
	}
	return a.out.Changed(created, "%s publishes all its tables as %s.", branch.FullName(), created.Name)
}

func (a *app) listPublications(ctx context.Context, branch client.Branch, _ []string) error {
	publications, err := client.List[publication](ctx, a.api, client.Path("branches", branch.ID, "publications"), nil)
	if err != nil {
		return err
	}
	return render.List(a.out, publications, branch.FullName()+" has no publications.", []string{"NAME", "ALL TABLES"}, func(p publication) render.Row {
		return render.Row{render.Name(p.Name), yesOrNo(p.AllTables)}
	})
}

func (a *app) slotsCommand() *cobra.Command {
	return group("slots", "List and drop a branch's replication slots", []string{"slot", "replication-slots"},
		a.listOnBranchCommand("List the slots of a branch, by default main, with their lag", a.listSlots),
		a.dropByNameCommand("Drop a slot, and disconnect its consumer", "replication-slots", "slot", "lose the changes that its consumer has not read"))
}

func (a *app) listSlots(ctx context.Context, branch client.Branch, _ []string) error {
	slots, err := client.List[replicationSlot](ctx, a.api, client.Path("branches", branch.ID, "replication-slots"), nil)
	if err != nil {
		return err
	}
	header := []string{"NAME", "STATUS", "PLUGIN", "LAG", "WAL KEPT", "GIVEN UP AT"}
	return render.List(a.out, slots, branch.FullName()+" has no replication slots.", header, func(s replicationSlot) render.Row {
		return render.Row{
			render.Name(s.Name), render.Status(s.Status), s.Plugin,
			render.OptionalBytes(s.LagBytes), render.OptionalBytes(s.RetainedBytes), render.OptionalBytes(s.LimitBytes),
		}
	})
}
