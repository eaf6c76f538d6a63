package command

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
	"axiomdb/internal/quota"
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

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use: "status", Short: "Check that the server is ready, and show its version, its warnings and quotas that run short", Args: arguments(0, 0),
		RunE: a.online(func(ctx context.Context, _ []string) error {
			if _, err := client.Get[client.Original](ctx, a.api, "/readyz"); err != nil {
				return err
			}
			platform, err := client.Get[struct {
				client.Original
				Version  string `json:"version"`
				Warnings []struct {
					Message string `json:"message"`
				} `json:"warnings"`
			}](ctx, a.api, client.Path("platform"))
			if err != nil {
				return err
			}
			return a.out.Result(platform, func() {
				a.out.Details(render.Row{"Server", a.target.URL}, render.Row{"Status", "ready"}, render.Row{"Version", platform.Version})
				for _, warning := range platform.Warnings {
					a.out.Warn("%s", warning.Message)
				}
				a.warnOfQuotas(ctx)
			})
		}),
	}
}

func (a *app) warnOfQuotas(ctx context.Context) {
	projects, _ := client.List[client.Project](ctx, a.api, client.Path("projects"), nil) // A branch token may list none.
	for _, p := range projects {
		if state := quota.State(p.QuotaState); state == quota.Warning || state.Over() {
			a.out.Warn("%s uses %s, so its quota state is %s", p.FullName(), storageOf(p).Text, describeQuota(p))
		}
	}
}
