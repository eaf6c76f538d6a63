package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"axiomdb/bench/internal/results"
)

const (
	usualClients = 16
	mostClients  = 256
	cpuTarget    = 0.85
)

// tpcbScript is pgbench's own, except that each client has its own branch and tellers, so none waits for a lock on them.
const tpcbScript = `\set aid random(1, 100000)
\set bid :client_id + 1
\set tid :client_id * 10 + random(1, 10)
\set delta random(-5000, 5000)
BEGIN;
UPDATE pgbench_accounts SET abalance = abalance + :delta WHERE aid = :aid;
SELECT abalance FROM pgbench_accounts WHERE aid = :aid;
UPDATE pgbench_tellers SET tbalance = tbalance + :delta WHERE tid = :tid;
UPDATE pgbench_branches SET bbalance = bbalance + :delta WHERE bid = :bid;
INSERT INTO pgbench_history (tid, bid, aid, delta, mtime) VALUES (:tid, :bid, :aid, :delta, CURRENT_TIMESTAMP);
END;
`

// tpcbReset gives each run the same tables, without the dead rows of the last.
const tpcbReset = `TRUNCATE pgbench_branches, pgbench_tellers, pgbench_history;
INSERT INTO pgbench_branches SELECT bid, 0 FROM generate_series(1, %[1]d) bid;
INSERT INTO pgbench_tellers SELECT tid, (tid + 9) / 10, 0 FROM generate_series(1, 10 * %[1]d) tid`

const selectAccount = `\set aid random(1, 100000)
SELECT abalance FROM pgbench_accounts WHERE aid = :aid;
`

func (s *suite) queryCells() (cells []cell) {
	counts := []int{1, usualClients, mostClients}
	if s.clients > 0 {
		counts = []int{s.clients}
	}
	for _, protocol := range []string{"simple", "extended", "prepared"} {
		for _, mode := range []string{sessionMode, transactionMode} {
			for _, clients := range counts {
				cells = append(cells, s.selectCell(protocol, mode, clients))
			}
		}
	}
	clients := cmp.Or(s.clients, usualClients)
	return append(cells, s.tpcbCell(clients), s.pipelineCell(clients))
}

func (s *suite) selectCell(protocol, mode string, clients int) cell {
	p, target := sharedPool(), cpuTarget
	if mode == transactionMode && clients == mostClients {
		target = 0.7
	}
	if mode == sessionMode {
		p = pool{mode: sessionMode, size: max(poolSize, clients)}
	}
	return cell{
		name:    fmt.Sprintf("queries/%s/%s/%d", protocol, mode, clients),
		work:    fmt.Sprintf("pgbench -S -M %s -c %d", protocol, clients),
		targets: []results.Target{atMost(results.CPU, target), noSlower(), atMost(results.P99, 1)},
		measure: s.withPgbench(p, pgbench{clients: clients, protocol: protocol}).measure,
	}
}

func (s *suite) tpcbCell(clients int) cell {
	b := pgbench{clients: clients, protocol: "simple", script: tpcbScript}
	afterReset := func(st *stage, p path) load {
		return func(ctx context.Context, steady func(context.Context) error) ([]transaction, error) {
			for _, sql := range []string{fmt.Sprintf(tpcbReset, clients), "VACUUM pgbench_accounts"} {
				if err := st.asAdmin(ctx, sql); err != nil {
					return nil, err
				}
			}
			return b.on(st, p, s.window())(ctx, steady)
		}
	}
	return cell{
		name:    "queries/tpcb",
		work:    fmt.Sprintf("pgbench's TPC-B on unlogged tables, %d clients with a branch row each", clients),
		targets: []results.Target{atMost(results.CPU, cpuTarget)},
		measure: comparison{suite: s, pool: sharedPool(), load: afterReset}.measure,
	}
}

func (s *suite) pipelineCell(clients int) cell {
	script := "\\startpipeline\n" + strings.Repeat(selectAccount, 100) + "\\endpipeline\n"
	return cell{
		name:    "queries/pipeline",
		work:    fmt.Sprintf("pgbench -M extended -c %d, pipelines of 100 selects and one Sync", clients),
		targets: []results.Target{atMost(results.CPU, 0.9)},
		measure: s.withPgbench(sharedPool(), pgbench{clients: clients, protocol: "extended", script: script}).measure,
	}
}
