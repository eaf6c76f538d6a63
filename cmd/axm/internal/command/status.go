package command

import (
	"context"
	"regexp"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
	"axiomdb/internal/quota"
)

// manualPage finds a page that a warning names. The server has it among the console's files.
var manualPage = regexp.MustCompile(`docs/operating/[a-z-]+\.md`)

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use: "status", Short: "Check that the server is ready, and show its version, hosts, warnings and quotas that run short", Args: arguments(0, 0),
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
				rows := []render.Row{{"Server", a.target.URL}, {"Status", "ready"}, {"Version", platform.Version}}
				hosts, _ := a.hosts(ctx) // Only admins may list them.
				for _, h := range hosts {
					rows = append(rows, render.Row{"Host " + h.Name, summaryOf(h)})
				}
				a.out.Details(rows...)
				a.warnOfHosts(hosts)
				for _, warning := range platform.Warnings {
					a.out.Warn("%s", warning.Message)
					if page := manualPage.FindString(warning.Message); page != "" {
						a.out.Hint("Read it at %s/console/assets/%s", a.target.URL, page)
					}
				}
				a.warnOfQuotas(ctx)
			})
		}),
	}
}

func summaryOf(h host) render.Cell {
	cell := render.Status(h.Health.Status)
	if !h.AcceptsProjects {
		cell.Text += ", closed"
	}
	cell.Text += ", " + render.Size(h.FreeBytes) + " free"
	if h.CopyOnWrite {
		cell.Text += ", copy on write"
	}
	return cell
}

func (a *app) warnOfQuotas(ctx context.Context) {
	projects, _ := client.List[client.Project](ctx, a.api, client.Path("projects"), nil) // A branch token may list none.
	for _, p := range projects {
		if state := quota.State(p.QuotaState); state == quota.Warning || state.Over() {
			a.out.Warn("%s uses %s, so its quota state is %s", p.FullName(), storageOf(p).Text, describeQuota(p))
		}
	}
}
