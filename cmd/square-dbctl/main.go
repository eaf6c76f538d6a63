// Command square-dbctl is the AxiomDB worker on its own.
package main

import (
	"github.com/spf13/cobra"

	"axiomdb/cmd/internal/daemon"
	"axiomdb/cmd/internal/platform"
)

// version is set by `make build`.
var version = "unknown"

func main() {
	daemon.Main(daemon.Command(platform.Worker, version, &cobra.Command{
		Use:     "square-dbctl",
		Long:    "Run the AxiomDB worker alone: it makes the clusters match the catalog. Any number may share a catalog.",
		Version: version,
	}))
}
