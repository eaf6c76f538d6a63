package command

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/config"
	"axiomdb/cmd/axm/internal/render"
	"axiomdb/internal/names"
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

	Text string `json:"token"` // Only of a new token.
}

// holder names the token's project or user, given names by id.
func (t token) holder(known map[string]string) string {
	id := cmp.Or(t.ProjectID, t.UserID)
	return cmp.Or(known[id], id)
}

func (a *app) tokensCommand() *cobra.Command {
	return group("tokens", "Make and revoke API tokens", []string{"token"}, a.tokensCreateCommand(), a.tokensListCommand(), a.tokensRevokeCommand())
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
	enumFlag(cmd, &role, "role", "make a service token with this role in the project", "viewer", "member", "owner", "ci")
	durationFlag(cmd, &expiresIn, "expires-in", "how long it lasts, at most 1y (default 90d)")
	cmd.Flags().StringVar(&userName, "user", "", "make it for the user with this `email`, as an admin")
	cmd.MarkFlagsMutuallyExclusive("role", "user")
	return cmd
}

// tokens lists those that the caller may revoke. Only --project narrows them to a project, since users' tokens are in none.
func (a *app) tokens(ctx context.Context, kind, userName string) (_ []token, err error) {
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
	return client.List[token](ctx, a.api, client.Path("tokens"), filter("kind", kind, "user_id", userID, "project_id", project.ID))
}

func (a *app) tokensListCommand() *cobra.Command {
	var kind, userName string
	cmd := &cobra.Command{
		Use: "list", Aliases: []string{"ls"},
		Short: "List the tokens that you may revoke; with --project, only that project's",
		Args:  arguments(0, 0),
		RunE: a.online(func(ctx context.Context, _ []string) error {
			tokens, err := a.tokens(ctx, kind, userName)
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

func (a *app) tokensRevokeCommand() *cobra.Command {
	var userName string
	cmd := &cobra.Command{
		Use: "revoke NAME|ID", Aliases: []string{"rm", "delete"},
		Short: "Revoke a token",
		Long:  "Revoke a token. A NAME is that of one of yours, or of a service token of the current project.",
		Args:  arguments(1, 1),
		RunE: a.online(func(ctx context.Context, args []string) error {
			name, id, whose := args[0], args[0], ""
			if _, err := config.ParseToken(name); err == nil {
				return usagef("give the token's name or id, not its text").withHint("With that token in AXIOMDB_TOKEN, `axm whoami` shows its id.")
			}
			if !strings.HasPrefix(name, string(names.TokenID)) {
				found, err := a.tokenCalled(ctx, name, userName)
				if err != nil {
					return err
				}
				id, whose = found.ID, " of "+found.holder(a.holderNames(ctx))
			}
			if err := a.confirm(ctx, name, "revoke the token %s%s, and shut out whatever uses it", name, whose); err != nil {
				return err
			}
			revoked, err := client.Delete[token](ctx, a.api, client.Path("tokens", id))
			if err != nil {
				return err
			}
			return a.out.Changed(revoked, "Revoked the token %s.", revoked.Name)
		}),
	}
	cmd.Flags().StringVar(&userName, "user", "", "look for the name among the tokens of the user with this `email`, as an admin")
	return cmd
}

// tokenCalled does not look in other projects or among other users' tokens unasked: theirs have names such as "deploy" too.
func (a *app) tokenCalled(ctx context.Context, name, userName string) (token, error) {
	tokens, err := a.tokens(ctx, "", userName)
	if err != nil {
		return token{}, err
	}
	tokens = slices.DeleteFunc(tokens, func(t token) bool { return t.Name != name })
	if len(tokens) == 0 || userName != "" {
		return theOne(tokens, "token called "+name, "axm tokens list")
	}
	me, err := client.Get[client.Identity](ctx, a.api, client.Path("me"))
	if err != nil {
		return token{}, err
	}
	var project client.Project
	if slices.ContainsFunc(tokens, func(t token) bool { return t.ProjectID != "" }) {
		if project, err = a.project(ctx, ""); err != nil {
			return token{}, err
		}
	}
	tokens = slices.DeleteFunc(tokens, func(t token) bool { return cmp.Or(t.ProjectID, t.UserID) != project.ID && t.UserID != me.ID })
	if len(tokens) == 0 {
		return token{}, failf(exitNotFound, "neither you nor the current project has a token called %s", name).
			withHint("For someone else's, pass --project or --user, or its id from `axm tokens list`.")
	}
	return theOne(tokens, "token called "+name, "axm tokens list")
}
