package command

import (
	"cmp"
	"context"
	"net/http"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
)

func (a *app) branchesDeleteCommand() *cobra.Command {
	var choice branchChoice
	var ifExists bool
	cmd := &cobra.Command{
		Use: "delete BRANCH", Aliases: []string{"rm"},
		Short: "Delete a branch with its data",
		Args:  choice.take, ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.online(func(ctx context.Context, _ []string) error {
			return a.deleteBranch(ctx, choice, ifExists)
		}),
	}
	choice.addFlag(cmd)
	cmd.Flags().BoolVar(&ifExists, "if-exists", false, "succeed if the project has no such branch")
	return cmd
}

func (a *app) deleteBranch(ctx context.Context, choice branchChoice, ifExists bool) error {
	branch, err := a.chosenBranch(ctx, choice)
	if ifExists && (isMissingBranch(choice.name, err) || branch.Status == "deleted") {
		return a.out.Changed(nil, "There is no branch %s to delete.", cmp.Or(choice.name, "of this git branch"))
	}
	if err != nil {
		return err
	}
	if err := a.confirmForChild(ctx, branch, "delete %s and its data, for good"); err != nil {
		return err
	}
	deleted, err := perform[client.Branch](ctx, a, http.MethodDelete, client.Path("branches", branch.ID), nil, "branches", "Deleting "+branch.Slug)
	if err != nil {
		return err
	}
	return a.out.Changed(deleted, "Deleted %s.", branch.FullName())
}
