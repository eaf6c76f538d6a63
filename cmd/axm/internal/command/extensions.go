package command

import (
	"context"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type extension struct {
	client.Original
	Name    string `json:"name"`
	Schema  string `json:"schema"`
	Version string `json:"version"`
}

func (a *app) extensionsCommand() *cobra.Command {
	return group("extensions", "List and install a branch's extensions", []string{"extension"}, a.extensionsListCommand(), a.extensionsAddCommand())
}

func (a *app) extensionsListCommand() *cobra.Command {
	var available bool
	cmd := &cobra.Command{
		Use: "list [BRANCH]", Aliases: []string{"ls"},
		Short: "List the extensions of a branch, by default main",
		Args:  arguments(0, 1), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(func(ctx context.Context, branch client.Branch, _ []string) error {
			path := client.Path("branches", branch.ID, "extensions")
			if available {
				return a.listAvailableExtensions(ctx, path)
			}
			installed, err := client.List[extension](ctx, a.api, path, nil)
			if err != nil {
				return err
			}
			return render.List(a.out, installed, "None is installed. --available shows what can be.", []string{"NAME", "VERSION", "SCHEMA"}, func(e extension) render.Row {
				return render.Row{render.Name(e.Name), e.Version, e.Schema}
			})
		}),
	}
	cmd.Flags().BoolVar(&available, "available", false, "list those that can be added instead")
	return cmd
}

func (a *app) listAvailableExtensions(ctx context.Context, path string) error {
	page, err := client.Do[struct {
		Available []string `json:"available"`
	}](ctx, a.api, client.Request{Method: http.MethodGet, Path: path, Query: filter("limit", "1")})
	if err != nil {
		return err
	}
	return render.List(a.out, page.Available, "No other is on the operator's list.", nil, func(name string) render.Row { return render.Row{name} })
}

func (a *app) extensionsAddCommand() *cobra.Command {
	var schema string
	cmd := &cobra.Command{
		Use: "add BRANCH NAME", Aliases: []string{"install"},
		Short:   "Install an extension from the operator's list",
		Example: "  axm extensions add main vector",
		Args:    arguments(2, 2), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(func(ctx context.Context, branch client.Branch, rest []string) error {
			body := client.Fields{"name": strings.ToLower(rest[0])}
			setText(body, "schema", schema)
			added, err := performAndRepeat[extension](ctx, a, client.Path("branches", branch.ID, "extensions"), body, "Installing "+rest[0])
			if err != nil {
				return err
			}
			return a.out.Changed(added, "%s has %s %s in the schema %s.", branch.FullName(), added.Name, added.Version, added.Schema)
		}),
	}
	cmd.Flags().StringVar(&schema, "schema", "", "the `schema` for its objects (default its own, or public)")
	return cmd
}
