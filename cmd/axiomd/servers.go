package main

import (
	"github.com/spf13/cobra"

	"axiomdb/cmd/internal/daemon"
	"axiomdb/cmd/internal/platform"
)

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
