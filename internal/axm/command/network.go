package command

import (
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/internal/axm/client"
	"axiomdb/internal/axm/render"
	"axiomdb/internal/names"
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

func (a *app) currentCIDR(ctx context.Context) (string, error) {
	current, err := client.Get[client.CurrentIP](ctx, a.api, client.Path("network", "current-ip"))
	return current.SuggestedCIDR, err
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

// addressOrCurrent returns the argument, or the caller's address if current is set.
func (a *app) addressOrCurrent(ctx context.Context, args []string, current bool) (string, error) {
	if current == (len(args) == 1) {
		return "", usagef("give either an address or --current")
	}
	if current {
		return a.currentCIDR(ctx)
	}
	return args[0], nil
}

func (a *app) networkAllowCommand() *cobra.Command {
	var (
		current                 bool
		label, ports, expiresIn string
	)
	cmd := &cobra.Command{
		Use: "allow [ADDRESS]", Aliases: []string{"add"},
		Short: "Let an address or a range connect",
		Example: `  axm network allow --current --expires-in 8h
  axm network allow 203.0.113.0/24 --label office --ports runtime`,
		Args: arguments(0, 1),
		RunE: a.onProject(func(ctx context.Context, project client.Project, args []string) error {
			cidr, err := a.addressOrCurrent(ctx, args, current)
			if err != nil {
				return err
			}
			body := client.Fields{"cidr": cidr}
			setText(body, "label", label)
			setText(body, "ports", ports)
			setText(body, "expires_in", expiresIn)
			rule, err := client.Post[client.Rule](ctx, a.api, rulesPath(project), body)
			if err != nil {
				return err
			}
			if rule.ExpiresAt.IsZero() {
				return a.out.Changed(rule, "%s may connect to %s.", rule.CIDR, project.FullName())
			}
			return a.out.Changed(rule, "%s may connect to %s. The rule expires %s.", rule.CIDR, project.FullName(), render.Time(rule.ExpiresAt).Text)
		}),
	}
	cmd.Flags().BoolVar(&current, "current", false, "this machine's address, as the server sees it")
	clearableFlag(cmd, &label, "label", "what the rule is for")
	enumFlag(cmd, &ports, "ports", "the ports that it opens (default both)", "runtime", "direct", "both")
	durationFlag(cmd, &expiresIn, "expires-in", "how long the rule lasts, such as 8h (default for ever)")
	return cmd
}

func (a *app) networkRemoveCommand() *cobra.Command {
	var current bool
	cmd := &cobra.Command{
		Use: "remove [ADDRESS|ID]", Aliases: []string{"rm", "delete"},
		Short: "Remove a rule",
		Args:  arguments(0, 1),
		RunE: a.onProject(func(ctx context.Context, project client.Project, args []string) error {
			name, err := a.addressOrCurrent(ctx, args, current)
			if err != nil {
				return err
			}
			id, err := a.ruleID(ctx, project, name)
			if err != nil {
				return err
			}
			if err := a.confirm(ctx, name, "remove the rule %s from %s, and end the connections that need it", name, project.FullName()); err != nil {
				return err
			}
			rule, err := client.Delete[client.Rule](ctx, a.api, rulesPath(project, id))
			if err != nil {
				return err
			}
			return a.out.Changed(rule, "Removed the rule for %s from %s.", rule.CIDR, project.FullName())
		}),
	}
	cmd.Flags().BoolVar(&current, "current", false, "the rule for this machine's address")
	return cmd
}

// ruleID takes an id as it is, since a ci token may remove its rules but not list them.
func (a *app) ruleID(ctx context.Context, project client.Project, name string) (string, error) {
	if strings.HasPrefix(name, string(names.RuleID)) {
		return name, nil
	}
	prefix, err := netpolicy.ParseCIDR(name)
	if err != nil {
		return "", usagef("%w", err)
	}
	rules, err := client.List[client.Rule](ctx, a.api, rulesPath(project), nil)
	if err != nil {
		return "", err
	}
	rules = slices.DeleteFunc(rules, func(rule client.Rule) bool { return rule.CIDR != prefix.String() })
	rule, err := theOne(rules, "rule for "+prefix.String(), "axm network list")
	return rule.ID, err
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
