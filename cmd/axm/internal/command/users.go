package command

import (
	"context"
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

	Token string `json:"token"` // Only of a new user.
	Note  string `json:"note"`  // Only of a deleted one.
}

func (a *app) usersCommand() *cobra.Command {
	return group("users", "Add and delete users, as an admin", []string{"user"}, a.usersCreateCommand(), a.usersListCommand(), a.usersDeleteCommand())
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

func (a *app) usersDeleteCommand() *cobra.Command {
	return &cobra.Command{
		Use: "delete EMAIL", Aliases: []string{"rm"},
		Short: "Delete a user, with their tokens and their seats on teams",
		Args:  arguments(1, 1),
		RunE: a.online(func(ctx context.Context, args []string) error {
			leaving, err := a.user(ctx, args[0])
			if err != nil {
				return err
			}
			if err := a.confirm(ctx, leaving.Email, "delete %s, revoke their tokens and remove them from every team", leaving.Email); err != nil {
				return err
			}
			if leaving, err = client.Delete[user](ctx, a.api, client.Path("users", leaving.ID)); err != nil {
				return err
			}
			return a.out.Result(leaving, func() {
				a.out.Done("Deleted %s.", leaving.Email)
				a.out.Hint("%s", leaving.Note)
			})
		}),
	}
}
