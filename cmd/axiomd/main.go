// Command axiomd is the AxiomDB server.
package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"axiomdb/cmd/internal/daemon"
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
