package command

import (
	"cmp"
	"context"
	"net/http"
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

	// Only after a removal or a demotion.
	RemovedRules []client.Rule `json:"removed_rules"`
	Ended        heldAccess    `json:"ended"`
}

// teamRoles are in order, the weakest first.
func teamRoles() []string { return []string{"viewer", "developer", "member", "owner"} }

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
	var role, overlap string
	cmd := &cobra.Command{
		Use:     "add EMAIL",
		Short:   "Add a user to the team, or change their role",
		Example: "  axm team add dev@example.com --role developer",
		Args:    arguments(1, 1),
		RunE: a.onProject(func(ctx context.Context, project client.Project, args []string) error {
			present, err := a.member(ctx, project, args[0])
			if err != nil && a.explain(err).status != exitNotFound {
				return err
			}
			role = cmp.Or(role, present.Role, "member") // Adding an owner again must not demote them.
			// A script need not know whether the role that it sets is a demotion. The server still protects production.
			if interactive() && slices.Index(teamRoles(), role) < slices.Index(teamRoles(), present.Role) {
				err := a.confirmLoss(ctx, client.Path("users", present.UserID, "access"), filter("project_id", project.ID, "role", role),
					present.Email, "demote %s from %s to %s in %s", present.Email, present.Role, role, project.FullName())
				if err != nil {
					return err
				}
			}
			body := client.Fields{"role": role, "email": args[0]}
			if isUserID(args[0]) {
				body = client.Fields{"role": role, "user_id": args[0]}
			}
			added, err := revoke[member](ctx, a, client.Request{Method: http.MethodPost, Path: client.Path("projects", project.ID, "team"), Body: body}, overlap)
			if err != nil {
				return err
			}
			return a.out.Result(added, func() {
				a.out.Done("%s has the role %s in %s.", added.Email, added.Role, project.FullName())
				a.showEnded(added.Ended, "")
			})
		}),
	}
	enumFlag(cmd, &role, "role", "what they may do (default their present role, or member)", teamRoles()...)
	overlapFlag(cmd, &overlap)
	return cmd
}

func (a *app) teamRemoveCommand() *cobra.Command {
	var overlap string
	cmd := &cobra.Command{
		Use: "remove EMAIL", Aliases: []string{"rm", "delete"},
		Short: "Remove a member, with their passwords, and the tokens and single-address rules that they added",
		Args:  arguments(1, 1),
		RunE: a.onProject(func(ctx context.Context, project client.Project, args []string) error {
			leaving, err := a.member(ctx, project, args[0])
			if err != nil {
				return err
			}
			err = a.confirmLoss(ctx, client.Path("users", leaving.UserID, "access"), filter("project_id", project.ID), leaving.Email,
				"remove %s from %s, with their passwords, and the tokens and single-address rules that they added", leaving.Email, project.FullName())
			if err != nil {
				return err
			}
			request := client.Request{Method: http.MethodDelete, Path: client.Path("projects", project.ID, "team", leaving.UserID)}
			if leaving, err = revoke[member](ctx, a, request, overlap); err != nil {
				return err
			}
			return a.out.Result(leaving, func() {
				a.out.Done("Removed %s from %s.", leaving.Email, project.FullName())
				for _, rule := range leaving.RemovedRules {
					a.out.Done("Removed their rule for %s.", rule.CIDR)
				}
				a.showEnded(leaving.Ended, "")
			})
		}),
	}
	overlapFlag(cmd, &overlap)
	return cmd
}
