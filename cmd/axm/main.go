// Command axm is the command-line client of AxiomDB.
package main

import (
	"os"

	"axiomdb/cmd/axm/internal/command"
)

// version is set by `make build`.
var version = "unknown"

func main() { os.Exit(command.Main(version, os.Args[1:])) }
