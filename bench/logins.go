package main

import (
	"fmt"
	"runtime"

	"axiomdb/bench/internal/results"
)

func (s *suite) loginCells() []cell {
	// A login blocks its thread of pgbench, so each client needs one of its own.
	clients := min(runtime.NumCPU(), poolSize)
	return []cell{{
		name:    "logins/tls-scram",
		work:    fmt.Sprintf("pgbench -S -C -c %d, a new TLS and SCRAM login for each query", clients),
		targets: []results.Target{atMost(results.CPU, 0.8)},
		measure: s.withPgbench(sharedPool(), pgbench{clients: clients, protocol: "simple", reconnect: true}).measure,
	}}
}
