package main

import (
	"context"

	"github.com/spf13/cobra"

	"axiomdb/cmd/internal/daemon"
	"axiomdb/cmd/internal/recovery"
)

func newBackupCommand() *cobra.Command {
	var withBranches bool
	cmd := &cobra.Command{
		Use:   "backup",
		Short: "Back the catalog up, for a restore after a disaster",
		Long: `Back the catalog up, beside the branches' backups. It works whether or not the server runs.

With these backups and the master key, "axiomd restore" rebuilds the platform on an empty machine.`,
		Args: cobra.NoArgs,
	}
	cmd.Flags().BoolVar(&withBranches, "branches", false, "first back up every branch of every project")
	return daemon.RecoveryCommand(cmd, func(ctx context.Context, config recovery.Config, _ []string) error {
		return recovery.Backup(ctx, config, withBranches)
	})
}
