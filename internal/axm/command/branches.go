package command

import "github.com/spf13/cobra"

func (a *app) branchesCommand() *cobra.Command {
	return group("branches", "Create, list, compare and delete branches", []string{"branch"},
		a.branchesCreateCommand(),
	)
}
