package command

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

func (a *app) whoamiCommand() *cobra.Command {
	return &cobra.Command{
		Use: "whoami", Short: "Show who you are, on which server, and the current project", Args: arguments(0, 0),
		RunE: a.online(func(ctx context.Context, _ []string) error {
			me, err := client.Get[client.Identity](ctx, a.api, client.Path("me"))
			if err != nil {
				return err
			}
			return a.out.Result(me, func() {
				role := me.Role
				if me.Admin {
					role = "admin"
				}
				project, _ := a.project(ctx, "") // There may be none.
				projectName := a.chosenProject()
				if project.ID != "" {
					projectName = project.FullName()
				}
				a.out.Details([]render.Row{
					{map[string]string{"user": "User", "service": "Service", "branch": "Branch token"}[me.Kind], render.Name(cmp.Or(me.Email, me.Name))},
					{"Role", role},
					{"Server", a.target.URL},
					{"Project", projectName},
					{"Token", me.TokenID + ", from " + a.target.TokenSource},
					{"Expires", render.Expiry(me.ExpiresAt)},
				}...)
			})
		}),
	}
}
