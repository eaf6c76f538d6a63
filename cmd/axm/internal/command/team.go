package command

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type member struct {
	client.Original
	UserID string `json:"user_id"`
	Email  string `json:"email"`
	Name   string `json:"name"`
	Role   string `json:"role"`

	// Only of one who has been removed.
	RemovedRules []client.Rule `json:"removed_rules"`
	Note         string        `json:"note"`
}

func (a *app) teamCommand() *cobra.Command {
	return group("team", "Put users on a project's team", nil, a.teamListCommand(), a.teamAddCommand(), a.teamRemoveCommand())
}

func (a *app) team(ctx context.Context, projectID string) ([]member, error) {
	return client.List[member](ctx, a.api, client.Path("projects", projectID, "team"), nil)
}

func (a *app) member(ctx context.Context, project client.Project, name string) (member, error) {
	team, err := a.team(ctx, project.ID)
	if err != nil {
		return member{}, err
	}
	team = slices.DeleteFunc(team, func(m member) bool { return m.UserID != name && !strings.EqualFold(m.Email, name) })
	return theOne(team, name+" on the team of "+project.FullName(), "axm team list")
}

func (a *app) teamListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the team", Args: arguments(0, 0),
		RunE: a.onProject(func(ctx context.Context, project client.Project, _ []string) error {
			team, err := a.team(ctx, project.ID)
			if err != nil {
				return err
			}
			return render.List(a.out, team, "The team is empty.", []string{"EMAIL", "ROLE", "NAME", "ID"}, func(m member) render.Row {
				return render.Row{render.Name(m.Email), m.Role, m.Name, render.ID(m.UserID)}
			})
		}),
	}
}

func (a *app) teamAddCommand() *cobra.Command {
	var role string
	cmd := &cobra.Command{
		Use:     "add EMAIL",
		Short:   "Add a user to the team, or change their role",
		Example: "  axm team add dev@example.com --role viewer",
		Args:    arguments(1, 1),
		RunE: a.onProject(func(ctx context.Context, project client.Project, args []string) error {
			if role == "" {
				// Adding an owner again must not demote them.
				present, err := a.member(ctx, project, args[0])
				if err != nil && a.explain(err).status != exitNotFound {
					return err
				}
				role = cmp.Or(present.Role, "member")
			}
			body := client.Fields{"role": role, "email": args[0]}
			if isUserID(args[0]) {
				body = client.Fields{"role": role, "user_id": args[0]}
			}
			added, err := client.Post[member](ctx, a.api, client.Path("projects", project.ID, "team"), body)
			if err != nil {
				return err
			}
			return a.out.Changed(added, "%s has the role %s in %s.", added.Email, added.Role, project.FullName())
		}),
	}
	enumFlag(cmd, &role, "role", "what they may do (default their present role, or member)", "viewer", "member", "owner")
	return cmd
}

func (a *app) teamRemoveCommand() *cobra.Command {
	return &cobra.Command{
		Use: "remove EMAIL", Aliases: []string{"rm", "delete"},
		Short: "Remove a member, with the single-address rules that they added",
		Args:  arguments(1, 1),
		RunE: a.onProject(func(ctx context.Context, project client.Project, args []string) error {
			leaving, err := a.member(ctx, project, args[0])
			if err != nil {
				return err
			}
			if err := a.confirm(ctx, leaving.Email, "remove %s from %s, with the single-address rules that they added", leaving.Email, project.FullName()); err != nil {
				return err
			}
			if leaving, err = client.Delete[member](ctx, a.api, client.Path("projects", project.ID, "team", leaving.UserID)); err != nil {
				return err
			}
			return a.out.Result(leaving, func() {
				a.out.Done("Removed %s from %s.", leaving.Email, project.FullName())
				for _, rule := range leaving.RemovedRules {
					a.out.Done("Removed their rule for %s.", rule.CIDR)
				}
				a.out.Hint("%s", leaving.Note)
			})
		}),
	}
}
