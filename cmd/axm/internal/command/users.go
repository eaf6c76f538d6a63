package command

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
	"axiomdb/internal/names"
)

type user struct {
	client.Original
	ID        string    `json:"id"`
	Email     string    `json:"email"`
	Name      string    `json:"name"`
	Admin     bool      `json:"admin"`
	CreatedAt time.Time `json:"created_at"`

	Token string     `json:"token"` // Only of a new user.
	Ended heldAccess `json:"ended"` // Only of a deleted one.
}

func (a *app) usersCommand() *cobra.Command {
	return group("users", "Add and delete users, as an admin", []string{"user"}, a.usersCreateCommand(), a.usersListCommand(), a.usersAccessCommand(), a.usersDeleteCommand())
}

func isUserID(name string) bool {
	return strings.HasPrefix(name, string(names.UserID)) && !strings.Contains(name, "@")
}

// user finds a user by email or id.
func (a *app) user(ctx context.Context, name string) (user, error) {
	all, err := client.List[user](ctx, a.api, client.Path("users"), nil)
	if err != nil {
		return user{}, err
	}
	all = slices.DeleteFunc(all, func(u user) bool { return u.ID != name && !strings.EqualFold(u.Email, name) })
	return theOne(all, "user "+name, "axm users list")
}

// userID looks up only an email. It returns an id, or "", as it is.
func (a *app) userID(ctx context.Context, name string) (string, error) {
	if name == "" || isUserID(name) {
		return name, nil
	}
	found, err := a.user(ctx, name)
	return found.ID, err
}

func (a *app) usersCreateCommand() *cobra.Command {
	var (
		name  string
		admin bool
	)
	cmd := &cobra.Command{
		Use: "create EMAIL", Aliases: []string{"add"},
		Short: "Add a user, and print their first token",
		Args:  arguments(1, 1),
		RunE: a.online(func(ctx context.Context, args []string) error {
			body := client.Fields{"email": args[0], "admin": admin}
			setText(body, "name", name)
			created, err := client.Post[user](ctx, a.api, client.Path("users"), body)
			if err != nil {
				return err
			}
			return a.out.Result(created, func() {
				a.out.Done("Created %s. Their token is shown only this once.", created.Email)
				a.out.Println(created.Token)
				a.out.Hint("They log in with `axm login`. Put them on a project's team with `axm team add`.")
			})
		}),
	}
	clearableFlag(cmd, &name, "name", "their name")
	cmd.Flags().BoolVar(&admin, "admin", false, "make them an admin, who owns every project")
	return cmd
}

func (a *app) usersListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the users", Args: arguments(0, 0),
		RunE: a.online(func(ctx context.Context, _ []string) error {
			users, err := client.List[user](ctx, a.api, client.Path("users"), nil)
			if err != nil {
				return err
			}
			return render.List(a.out, users, "There are no users.", []string{"EMAIL", "NAME", "ADMIN", "CREATED", "ID"}, func(u user) render.Row {
				return render.Row{render.Name(u.Email), u.Name, yesOrNo(u.Admin), render.Time(u.CreatedAt), render.ID(u.ID)}
			})
		}),
	}
}

func yesOrNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}

func (a *app) usersAccessCommand() *cobra.Command {
	var role string
	cmd := &cobra.Command{
		Use:   "access EMAIL",
		Short: "List what would end if a user were deleted or, with --project, removed from that team",
		Example: `  axm users access dev@example.com
  axm users access dev@example.com --project shop/prod --role developer`,
		Args: arguments(1, 1),
		RunE: a.online(func(ctx context.Context, args []string) error {
			if a.projectFlag == "" && role == "" {
				id, err := a.userID(ctx, args[0])
				if err != nil {
					return a.explain(err).withHint("An admin finds users with `axm users list`. A project's owner passes --project.")
				}
				return a.printAccess(ctx, client.Path("users", id, "access"), nil)
			}
			project, err := a.project(ctx, "")
			if err != nil {
				return err
			}
			seat, err := a.member(ctx, project, args[0])
			if err != nil {
				return err
			}
			return a.printAccess(ctx, client.Path("users", seat.UserID, "access"), filter("project_id", project.ID, "role", role))
		}),
	}
	enumFlag(cmd, &role, "role", "ask about a demotion to this role in the project", teamRoles()...)
	return cmd
}

func (a *app) usersDeleteCommand() *cobra.Command {
	var overlap string
	cmd := &cobra.Command{
		Use: "delete EMAIL", Aliases: []string{"rm"},
		Short: "Delete a user, with their seats on teams, their passwords, and the tokens that they have or made",
		Args:  arguments(1, 1),
		RunE: a.online(func(ctx context.Context, args []string) error {
			leaving, err := a.user(ctx, args[0])
			if err != nil {
				return err
			}
			err = a.confirmLoss(ctx, client.Path("users", leaving.ID, "access"), nil, leaving.Email,
				"delete %s, remove them from every team, and end their passwords and the tokens that they have or made", leaving.Email)
			if err != nil {
				return err
			}
			if leaving, err = revoke[user](ctx, a, client.Request{Method: http.MethodDelete, Path: client.Path("users", leaving.ID)}, overlap); err != nil {
				return err
			}
			return a.out.Result(leaving, func() {
				a.out.Done("Deleted %s.", leaving.Email)
				a.showEnded(leaving.Ended, "")
			})
		}),
	}
	overlapFlag(cmd, &overlap)
	return cmd
}
