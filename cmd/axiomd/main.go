// Command axiomd is the AxiomDB server.
package main

import (
	"context"
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"axiomdb/cmd/internal/daemon"
	"axiomdb/cmd/internal/platform"
	"axiomdb/cmd/internal/recovery"
)

// version is set by `make build`.
var version = "unknown"

func main() { daemon.Main(newRootCommand()) }

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:     "axiomd",
		Short:   "AxiomDB: PostgreSQL projects and branches behind one gateway",
		Version: version,
	}
	root.AddCommand(newServerCommands()...)
	root.AddCommand(newTokenCommand(), newBackupCommand(), newRestoreCommand(), &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "axiomd %s (%s, %s/%s)\n", version, runtime.Version(), runtime.GOOS, runtime.GOARCH)
			return err
		},
	})
	return root
}

func newServerCommands() []*cobra.Command {
	return []*cobra.Command{
		daemon.Command(platform.Serve, version, &cobra.Command{
			Use:   "serve",
			Short: "Run the gateway, the API and the worker",
			Long:  "Run the gateway, the API and the worker, by default on an embedded PostgreSQL cluster.",
		}),
		daemon.Command(platform.Gateway, version, &cobra.Command{
			Use:   "gateway",
			Short: "Run the gateway alone",
			Long: `Run the gateway alone. Any number may share a catalog.

SIGUSR2 hands its ports over to the binary that is now at its path, without refusing a connection.`,
		}),
		daemon.Command(platform.Control, version, &cobra.Command{
			Use:   "control",
			Short: "Run the API and the console alone",
			Long:  "Run the API and the console alone. Any number may share a catalog. Their jobs need a square-dbctl.",
		}),
	}
}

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
