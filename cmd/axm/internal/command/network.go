package command

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
	"axiomdb/netpolicy"
)

func networkModes() []string { return []string{"restricted", "public_runtime", "public_all"} }

func (a *app) networkCommand() *cobra.Command {
	return group("network", "Say which addresses may connect to a project", nil,
		a.networkListCommand(), a.networkAllowCommand(), a.networkRemoveCommand(), a.networkModeCommand())
}

func rulesPath(project client.Project, more ...string) string {
	return client.Path(append([]string{"projects", project.ID, "network", "rules"}, more...)...)
}

func (a *app) currentRanges(ctx context.Context) (ranges []string, err error) {
	addresses, err := a.ownAddresses(ctx, a.target.URL)
	if err != nil {
		return nil, err
	}
	for _, addr := range addresses {
		ranges = append(ranges, netpolicy.HostPrefix(addr).String())
	}
	return ranges, nil
}

func (a *app) networkListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the project's rules", Args: arguments(0, 0),
		RunE: a.onProject(func(ctx context.Context, project client.Project, _ []string) error {
			rules, err := client.List[client.Rule](ctx, a.api, rulesPath(project), nil)
			if err != nil {
				return err
			}
			if project.NetworkMode != "restricted" {
				a.out.Hint("%s", describeMode(project))
			}
			header := []string{"ADDRESS", "PORTS", "LABEL", "EXPIRES", "ID"}
			return render.List(a.out, rules, project.FullName()+" has no rules. Add one with `axm network allow --current`.", header, func(r client.Rule) render.Row {
				return render.Row{render.Name(r.CIDR), r.Ports, r.Label, render.Expiry(r.ExpiresAt), render.ID(r.ID)}
			})
		}),
	}
}

func describeMode(project client.Project) string {
	return project.FullName() + " is " + project.NetworkMode + map[string]string{
		"restricted":     ": only the addresses in its rules may connect.",
		"public_runtime": ": any address may use the pooled port, and the direct port needs a rule.",
		"public_all":     ": any address may use both ports.",
	}[project.NetworkMode]
}

func (a *app) networkModeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "mode [MODE]",
		Short: "Show or set the project's mode: " + strings.Join(networkModes(), ", "),
		Args:  arguments(0, 1), ValidArgs: networkModes(),
		RunE: a.onProject(func(ctx context.Context, project client.Project, args []string) error {
			if len(args) == 0 {
				return a.out.Result(project, func() { a.out.Println(project.NetworkMode) })
			}
			mode, err := choose(args[0], networkModes())
			if err != nil {
				return usagef("%w", err)
			}
			if project, err = client.Patch[client.Project](ctx, a.api, client.Path("projects", project.ID), client.Fields{"network_mode": mode}); err != nil {
				return err
			}
			return a.out.Changed(project, "%s", describeMode(project))
		}),
	}
}
