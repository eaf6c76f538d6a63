package command

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type connection struct {
	client.Original
	ID          string    `json:"id"`
	Address     string    `json:"address"`
	Port        string    `json:"port"`
	Role        string    `json:"role"`
	Application string    `json:"application_name"`
	State       string    `json:"state"`
	PinReason   string    `json:"pin_reason"`
	ConnectedAt time.Time `json:"connected_at"`
	Holder      string    `json:"holder"`
	Shared      bool      `json:"shared"`
}

func (c connection) password() render.Cell {
	if c.Shared {
		return render.Cell{Text: "(shared)", Plain: "(shared)", Style: render.Yellow}
	}
	return render.Cell{Text: c.Holder, Plain: c.Holder}
}

func (a *app) activityCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "activity [BRANCH]",
		Short: "Show who is connected to a branch, by default main, and with whose password",
		Args:  arguments(0, 1), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(a.listConnections),
	}
}

func (a *app) connectionsCommand() *cobra.Command {
	return group("connections", "List and end a branch's live connections", []string{"connection"},
		a.listOnBranchCommand("List the clients of a branch, by default main", a.listConnections), &cobra.Command{
			Use: "end BRANCH ID", Aliases: []string{"kill"},
			Short: "End a client, rolling back its transaction",
			Args:  arguments(2, 2), ValidArgsFunction: firstArgument(a.completeBranches),
			RunE: a.onBranch(a.endConnection),
		})
}

func (a *app) listConnections(ctx context.Context, branch client.Branch, _ []string) error {
	connections, err := client.List[connection](ctx, a.api, client.Path("branches", branch.ID, "connections"), nil)
	if err != nil {
		return err
	}
	header := []string{"ID", "ADDRESS", "PORT", "ROLE", "APPLICATION", "STATE", "PINNED BY", "CONNECTED", "PASSWORD OF"}
	return render.List(a.out, connections, "Nobody is connected to "+branch.FullName()+".", header, func(c connection) render.Row {
		return render.Row{render.Name(c.ID), c.Address, c.Port, c.Role, c.Application, render.Status(c.State), c.PinReason, render.Time(c.ConnectedAt), c.password()}
	})
}

func (a *app) endConnection(ctx context.Context, branch client.Branch, rest []string) error {
	if err := a.confirm(ctx, branch.Slug, "end the connection %s to %s, and roll back its transaction", rest[0], branch.FullName()); err != nil {
		return err
	}
	ended, err := client.Delete[connection](ctx, a.api, client.Path("branches", branch.ID, "connections", rest[0]))
	if err != nil {
		return err
	}
	return a.out.Changed(ended, "Ended the connection of %s from %s.", ended.Role, ended.Address)
}
