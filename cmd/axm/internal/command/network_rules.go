package command

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
	"axiomdb/internal/names"
	"axiomdb/netpolicy"
)

// rangesOf returns the argument as the API writes it or, if current is set, the caller's addresses.
func (a *app) rangesOf(ctx context.Context, args []string, current bool) ([]string, error) {
	if current == (len(args) == 1) {
		return nil, usagef("give either an address or --current")
	}
	if current {
		return a.currentRanges(ctx)
	}
	prefix, err := netpolicy.ParseCIDR(args[0])
	if err != nil {
		return nil, usagef("%w", err)
	}
	return []string{prefix.String()}, nil
}

// newRule is what flags say of a rule.
type newRule struct{ label, ports, expiresIn string }

func (a *app) networkAllowCommand() *cobra.Command {
	var (
		current bool
		options newRule
	)
	cmd := &cobra.Command{
		Use: "allow [ADDRESS]", Aliases: []string{"add"},
		Short: "Let an address or a range connect",
		Example: `  axm network allow --current --expires-in 8h
  axm network allow 203.0.113.0/24 --label office --ports runtime`,
		Args: arguments(0, 1),
		RunE: a.onProject(func(ctx context.Context, project client.Project, args []string) error {
			ranges, err := a.rangesOf(ctx, args, current)
			if err != nil {
				return err
			}
			var rules []client.Rule
			for _, cidr := range ranges {
				rule, err := a.ensureRule(ctx, project, cidr, options)
				if err != nil {
					return err
				}
				rules = append(rules, rule)
				if rule.ExpiresAt.IsZero() {
					a.out.Done("%s may connect to %s.", rule.CIDR, project.FullName())
				} else {
					a.out.Done("%s may connect to %s. The rule expires %s.", rule.CIDR, project.FullName(), render.Time(rule.ExpiresAt).Text)
				}
			}
			return a.out.Result(rules, func() {})
		}),
	}
	cmd.Flags().BoolVar(&current, "current", false, "this machine's address, as the server sees it")
	clearableFlag(cmd, &options.label, "label", "what the rule is for")
	enumFlag(cmd, &options.ports, "ports", "the ports that it opens (default both)", "runtime", "direct", "both")
	durationFlag(cmd, &options.expiresIn, "expires-in", "how long the rule lasts, such as 8h (default for ever)")
	return cmd
}

// ensureRule adds no duplicate of a lasting rule of the caller's. Someone else's does not count: it goes when they leave the team.
func (a *app) ensureRule(ctx context.Context, project client.Project, cidr string, options newRule) (client.Rule, error) {
	if options.expiresIn == "" {
		// If these fail, adding the rule says why.
		me, _ := client.Get[client.Identity](ctx, a.api, client.Path("me"))
		rules, _ := client.List[client.Rule](ctx, a.api, rulesPath(project), nil)
		for _, rule := range rules {
			if rule.CIDR == cidr && rule.CreatedBy == me.ID && rule.ExpiresAt.IsZero() &&
				rule.Ports == cmp.Or(options.ports, "both") && rule.Label == cmp.Or(options.label, rule.Label) {
				return rule, nil
			}
		}
	}
	body := client.Fields{"cidr": cidr}
	setText(body, "label", options.label)
	setText(body, "ports", options.ports)
	setText(body, "expires_in", options.expiresIn)
	return client.Post[client.Rule](ctx, a.api, rulesPath(project), body)
}

func (a *app) networkRemoveCommand() *cobra.Command {
	var current bool
	cmd := &cobra.Command{
		Use: "remove [ADDRESS|ID]", Aliases: []string{"rm", "delete"},
		Short: "Remove a rule, or every rule for an address",
		Args:  arguments(0, 1),
		RunE: a.onProject(func(ctx context.Context, project client.Project, args []string) error {
			rules, name, err := a.rulesNamed(ctx, project, args, current)
			if err != nil {
				return err
			}
			err = a.confirm(ctx, project.FullName(), "remove %s (%s) from %s, and end the connections that nothing else admits",
				render.Count(len(rules), "rule"), name, project.FullName())
			if err != nil {
				return err
			}
			for i, rule := range rules {
				if rules[i], err = client.Delete[client.Rule](ctx, a.api, rulesPath(project, rule.ID)); err != nil {
					return err
				}
				a.out.Done("Removed the rule for %s from %s.", rules[i].CIDR, project.FullName())
			}
			return a.out.Result(rules, func() {})
		}),
	}
	cmd.Flags().BoolVar(&current, "current", false, "the rules for this machine's address")
	return cmd
}

// rulesNamed takes an id as it is, since a ci token may remove its rules but not list them.
func (a *app) rulesNamed(ctx context.Context, project client.Project, args []string, current bool) (rules []client.Rule, name string, err error) {
	if name = first(args); strings.HasPrefix(name, string(names.RuleID)) && !current {
		return []client.Rule{{ID: name}}, name, nil
	}
	ranges, err := a.rangesOf(ctx, args, current)
	if err != nil {
		return nil, "", err
	}
	if rules, err = client.List[client.Rule](ctx, a.api, rulesPath(project), nil); err != nil {
		return nil, "", err
	}
	name = strings.Join(ranges, ", ")
	if rules = slices.DeleteFunc(rules, func(rule client.Rule) bool { return !slices.Contains(ranges, rule.CIDR) }); len(rules) == 0 {
		err = failf(exitNotFound, "there is no rule for %s", name).withHint("`axm network list` shows what there is.")
	}
	return rules, name, err
}
