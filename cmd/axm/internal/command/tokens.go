package command

import (
	"cmp"
	"context"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type token struct {
	client.Original
	ID        string    `json:"id"`
	Kind      string    `json:"kind"`
	Name      string    `json:"name"`
	UserID    string    `json:"user_id"`
	ProjectID string    `json:"project_id"`
	Role      string    `json:"role"`
	ExpiresAt time.Time `json:"expires_at"`

	Text  string     `json:"token"` // Only of a new token.
	Ended heldAccess `json:"ended"` // Only of a revoked one.
}

// holder names the token's project or user, given names by id.
func (t token) holder(known map[string]string) string {
	id := cmp.Or(t.ProjectID, t.UserID)
	return cmp.Or(known[id], id)
}

func (a *app) tokensCommand() *cobra.Command {
	return group("tokens", "Make and revoke API tokens", []string{"token"}, a.tokensCreateCommand(), a.tokensListCommand(), a.tokensAccessCommand(), a.tokensRevokeCommand())
}

func (a *app) tokensCreateCommand() *cobra.Command {
	var role, expiresIn, userName string
	cmd := &cobra.Command{
		Use:   "create NAME",
		Short: "Make a token for yourself or, with --role, for a service in the project",
		Example: `  axm tokens create laptop
  axm tokens create "pull requests" --role ci --expires-in 1y`,
		Args: arguments(1, 1),
		RunE: a.online(func(ctx context.Context, args []string) error {
			if role == "" && a.projectFlag != "" {
				return usagef("a token for one project needs a --role").withHint("Without --project and --role, it opens all that you can open.")
			}
			userID, err := a.userID(ctx, userName)
			if err != nil {
				return err
			}
			body := client.Fields{"name": args[0]}
			setText(body, "expires_in", expiresIn)
			setText(body, "user_id", userID)
			opens := "all that " + cmp.Or(userName, "you") + " can open"
			if role != "" {
				project, err := a.project(ctx, "")
				if err != nil {
					return err
				}
				body["project_id"], body["role"] = project.ID, role
				opens = project.FullName() + " as " + role
			}
			created, err := client.Post[token](ctx, a.api, client.Path("tokens"), body)
			if err != nil {
				return err
			}
			return a.out.Result(created, func() {
				a.out.Done("Made a token that opens %s and expires %s. It is shown only this once.", opens, render.Time(created.ExpiresAt).Text)
				a.out.Println(created.Text)
			})
		}),
	}
	enumFlag(cmd, &role, "role", "make a service token with this role in the project", append(teamRoles(), "ci")...)
	durationFlag(cmd, &expiresIn, "expires-in", "how long it lasts, at most 1y (default 90d)")
	cmd.Flags().StringVar(&userName, "user", "", "make it for the user with this `email`, as an admin")
	cmd.MarkFlagsMutuallyExclusive("role", "user")
	return cmd
}

// tokens lists those that the caller may revoke. Only --project narrows them to a project, since users' tokens are in none.
func (a *app) tokens(ctx context.Context, kind, userName string, expired bool) (_ []token, err error) {
	var project client.Project
	if a.projectFlag != "" {
		if project, err = a.project(ctx, ""); err != nil {
			return nil, err
		}
	}
	userID, err := a.userID(ctx, userName)
	if err != nil {
		return nil, err
	}
	query := filter("kind", kind, "user_id", userID, "project_id", project.ID)
	if expired {
		query.Set("expired", "true")
	}
	return client.List[token](ctx, a.api, client.Path("tokens"), query)
}

func (a *app) tokensListCommand() *cobra.Command {
	var kind, userName string
	var expired bool
	cmd := &cobra.Command{
		Use: "list", Aliases: []string{"ls"},
		Short: "List the tokens that you may revoke; with --project, only that project's",
		Args:  arguments(0, 0),
		RunE: a.online(func(ctx context.Context, _ []string) error {
			tokens, err := a.tokens(ctx, kind, userName, expired)
			if err != nil {
				return err
			}
			holders := a.holderNames(ctx)
			return render.List(a.out, tokens, "No tokens found.", []string{"NAME", "KIND", "FOR", "ROLE", "EXPIRES", "ID"}, func(t token) render.Row {
				return render.Row{t.Name, t.Kind, t.holder(holders), t.Role, render.Expiry(t.ExpiresAt), render.ID(t.ID)}
			})
		}),
	}
	enumFlag(cmd, &kind, "kind", "only this kind; branch tokens are listed only so", "user", "service", "branch")
	cmd.Flags().BoolVar(&expired, "expired", false, "list instead the expired service tokens whose database passwords still work")
	cmd.Flags().StringVar(&userName, "user", "", "only those of the user with this `email`, as an admin")
	return cmd
}

// holderNames names the users and projects that the caller can see, by their ids. Where a call fails, ids will do.
func (a *app) holderNames(ctx context.Context) map[string]string {
	if a.out.JSON {
		return nil
	}
	me, _ := client.Get[client.Identity](ctx, a.api, client.Path("me"))
	known := map[string]string{me.ID: me.Email}
	projects, _ := client.List[client.Project](ctx, a.api, client.Path("projects"), nil)
	for _, project := range projects {
		known[project.ID] = project.FullName()
	}
	if me.Admin {
		users, _ := client.List[user](ctx, a.api, client.Path("users"), nil)
		for _, user := range users {
			known[user.ID] = user.Email
		}
	}
	return known
}
