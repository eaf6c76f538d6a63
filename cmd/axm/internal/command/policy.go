package command

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type policyValue struct {
	client.Original
	Name        string          `json:"name"`
	Description string          `json:"description"`
	Value       json.RawMessage `json:"value"`
	Source      string          `json:"source"`
	Choices     []string        `json:"choices"`
}

func (p policyValue) text() string { return strings.Trim(string(p.Value), `"`) }

// parse gives text the type of the present value. What does not fit stays text, for the server to explain.
func (p policyValue) parse(text string) any {
	if choice, err := choose(text, p.Choices); err == nil {
		return choice
	}
	var number float64
	if isText := strings.HasPrefix(string(p.Value), `"`); !isText && text != "null" && json.Unmarshal([]byte(text), &number) == nil {
		return number
	}
	return text
}

// policyScope is the platform or a project, with its present values.
type policyScope struct {
	name, path string
	values     []policyValue
}

func (a *app) policyCommand() *cobra.Command {
	var platform bool
	inScope := func(run func(context.Context, policyScope, []string) error) func(*cobra.Command, []string) error {
		return a.online(func(ctx context.Context, args []string) error {
			scope, err := a.policyScope(ctx, platform)
			if err != nil {
				return err
			}
			return run(ctx, scope, args)
		})
	}
	const most = 100
	cmd := group("policy", "Change the limits of a project or the platform, as an admin", nil, &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the values in force", Args: arguments(0, 0),
		RunE: inScope(a.listPolicy),
	}, &cobra.Command{
		Use: "set NAME=VALUE...", Short: "Set values", Args: arguments(1, most),
		Example: "  axm policy set max_branches=25\n  axm policy set --platform default_network_mode=public_runtime",
		RunE:    inScope(a.setPolicy),
	}, &cobra.Command{
		Use: "unset NAME...", Short: "Go back to the platform's values, or to the defaults", Args: arguments(1, most),
		RunE: inScope(a.unsetPolicy),
	})
	cmd.PersistentFlags().BoolVar(&platform, "platform", false, "the platform's policy, in place of the project's")
	return cmd
}

func (a *app) policyScope(ctx context.Context, platform bool) (scope policyScope, err error) {
	scope = policyScope{name: "the platform", path: client.Path("policy")}
	if platform && a.projectFlag != "" {
		return scope, usagef("give either --platform or --project")
	}
	if !platform {
		project, err := a.project(ctx, "")
		if err != nil {
			return scope, err
		}
		scope = policyScope{name: project.FullName(), path: client.Path("projects", project.ID, "policy")}
	}
	scope.values, err = client.List[policyValue](ctx, a.api, scope.path, nil)
	return scope, err
}

func (a *app) listPolicy(_ context.Context, scope policyScope, _ []string) error {
	return render.List(a.out, scope.values, "There are no values.", []string{"NAME", "VALUE", "FROM", "DESCRIPTION"}, func(p policyValue) render.Row {
		return render.Row{render.Name(p.Name), p.text(), p.Source, p.Description}
	})
}

func (a *app) setPolicy(ctx context.Context, scope policyScope, args []string) error {
	texts, err := assignments(args)
	if err != nil {
		return err
	}
	changes := client.Fields{}
	for name, text := range texts {
		changes[name] = text
	}
	for _, present := range scope.values {
		if text, changed := texts[present.Name]; changed {
			changes[present.Name] = present.parse(text)
		}
	}
	return a.changePolicy(ctx, scope, changes)
}

func (a *app) unsetPolicy(ctx context.Context, scope policyScope, args []string) error {
	changes := client.Fields{}
	for _, name := range args {
		changes[name] = nil
	}
	return a.changePolicy(ctx, scope, changes)
}

func (a *app) changePolicy(ctx context.Context, scope policyScope, changes client.Fields) error {
	if _, err := client.Patch[client.Original](ctx, a.api, scope.path, changes); err != nil {
		return err
	}
	values, err := client.List[policyValue](ctx, a.api, scope.path, nil)
	if err != nil {
		return err
	}
	values = slices.DeleteFunc(values, func(p policyValue) bool {
		_, changed := changes[p.Name]
		return !changed
	})
	return a.out.Result(values, func() {
		for _, value := range values {
			a.out.Done("%s is %s for %s.", value.Name, value.text(), scope.name)
		}
	})
}
