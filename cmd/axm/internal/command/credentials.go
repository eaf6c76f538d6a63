package command

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

func databaseRoles() []string { return []string{"owner", "rw", "ro"} }

func (a *app) credentialsCommand() *cobra.Command {
	return group("credentials", "Show and rotate a branch's passwords", nil, a.credentialsShowCommand(), a.credentialsRotateCommand())
}

func (a *app) credentialsShowCommand() *cobra.Command {
	var role string
	cmd := &cobra.Command{
		Use: "show BRANCH", Aliases: []string{"get"},
		Short: "Print a branch's URLs with your own passwords; --json adds its tokens",
		Args:  arguments(1, 1), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(func(ctx context.Context, branch client.Branch, _ []string) error {
			credentials, err := client.Get[client.Credentials](ctx, a.api, client.Path("branches", branch.ID, "credentials"))
			if err != nil {
				return err
			}
			urls := map[string]string{"owner": credentials.DirectURL, "rw": credentials.DatabaseURL, "ro": credentials.ReadonlyURL}
			if role != "" && urls[role] == "" {
				return failf(exitForbidden, "this token does not get the password of %s", role)
			}
			return a.out.Result(credentials, func() {
				if credentials.Shared {
					a.out.Hint("These passwords are shared, so only a rotation ends them. A user or a service token gets its own.")
				}
				if role != "" {
					a.out.Println(urls[role])
					return
				}
				a.out.Details(render.Row{"DATABASE_URL", urls["rw"]}, render.Row{"DIRECT_URL", urls["owner"]}, render.Row{"READONLY_URL", urls["ro"]},
					render.Row{ownerPooledVariable, credentials.OwnerPooledURL})
			})
		}),
	}
	enumFlag(cmd, &role, "role", "print only this role's URL", databaseRoles()...)
	return cmd
}

func (a *app) credentialsRotateCommand() *cobra.Command {
	role, overlap := "", "1h"
	cmd := &cobra.Command{
		Use:   "rotate BRANCH",
		Short: "Replace everyone's passwords and branch tokens of a branch",
		Example: `  axm credentials rotate main
  axm credentials rotate main --role rw --overlap 0s    # after a leak`,
		Args: arguments(1, 1), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(func(ctx context.Context, branch client.Branch, _ []string) error {
			err := a.confirm(ctx, branch.Slug, "replace everyone's passwords and tokens of %s for %s, and stop the old ones after %s", branch.FullName(), cmp.Or(role, "all roles"), overlap)
			if err != nil {
				return err
			}
			body := client.Fields{"overlap": overlap}
			setText(body, "role", databaseRole(role))
			rotated, err := client.Post[client.Credentials](ctx, a.api, client.Path("branches", branch.ID, "credentials", "rotate"), body)
			if err != nil {
				return err
			}
			return a.out.Result(rotated, func() {
				fate := "have stopped"
				if time.Until(rotated.PreviousExpiresAt) > time.Second {
					fate = "stop " + render.Time(rotated.PreviousExpiresAt).Text
				}
				a.out.Done("Rotated %s of %s. The old credentials %s.", strings.Join(rotated.RotatedRoles, ", "), branch.FullName(), fate)
				a.out.Hint("Get the new URLs with `axm env %s`.", branch.FullName())
			})
		}),
	}
	cmd.Flags().StringVar(&role, "role", "", "only this `role`: owner, rw, ro or one from axm roles")
	completeFlag(cmd, "role", cobra.FixedCompletions(databaseRoles(), cobra.ShellCompDirectiveNoFileComp))
	durationFlag(cmd, &overlap, "overlap", "how long the old ones keep working, from 0s to 30d")
	return cmd
}
