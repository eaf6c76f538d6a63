package command

import (
	"context"
	"net/http"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
)

// listOnBranchCommand is the `list` of something that a branch has, such as its roles.
func (a *app) listOnBranchCommand(short string, list func(context.Context, client.Branch, []string) error) *cobra.Command {
	return &cobra.Command{
		Use: "list [BRANCH]", Aliases: []string{"ls"},
		Short: short,
		Args:  arguments(0, 1), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(list),
	}
}

// dropByNameCommand is the `delete` of one item of a branch's collection. It asks to "drop the NOUN ..., and CONSEQUENCE".
func (a *app) dropByNameCommand(short, collection, noun, consequence string) *cobra.Command {
	return &cobra.Command{
		Use: "delete BRANCH NAME", Aliases: []string{"rm", "drop"},
		Short: short,
		Args:  arguments(2, 2), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(func(ctx context.Context, branch client.Branch, rest []string) error {
			name := rest[0]
			if err := a.confirm(ctx, name, "drop the %s %s of %s, and %s", noun, name, branch.FullName(), consequence); err != nil {
				return err
			}
			accepted, err := a.start(ctx, http.MethodDelete, client.Path("branches", branch.ID, collection, name), nil)
			if err != nil {
				return err
			}
			job, err := a.await(ctx, accepted.JobID, "Dropping "+name)
			if err != nil {
				return err
			}
			result := client.Fields{"branch_id": branch.ID, "name": name}
			if len(job.Warnings) > 0 {
				result["warnings"] = job.Warnings
			}
			return a.out.Changed(result, "Removed the %s %s from %s.", noun, name, branch.FullName())
		}),
	}
}
