package main

import (
	"context"
	"fmt"
	"time"

	"axiomdb/bench/internal/results"
	"axiomdb/internal/pulse"
)

const (
	platformSide = "AxiomDB and PostgreSQL"
	// restSettling outlasts the first sample and autovacuum's first round.
	restSettling = 150 * time.Second
)

func (s *suite) restCells() []cell {
	return []cell{{
		name:    "rest/platform",
		work:    fmt.Sprintf("axiomd and every process of its embedded PostgreSQL, with %d empty shared branches and no clients, %s after a restart", s.branches, min(restSettling, 3*s.rest)),
		targets: []results.Target{{Metric: results.CoreShare, Of: platformSide, Bound: 1}},
		measure: s.measureRest,
	}}
}

func (s *suite) measureRest(ctx context.Context, st *stage, into *results.Cell) error {
	daemon, err := st.startAxiomd(ctx, nil)
	if err != nil {
		return err
	}
	if err := daemon.raiseLimits(ctx); err != nil {
		return err
	}
	created, err := daemon.createProject(ctx, "rest", `"hosting": "shared", "branch_hosting": "shared"`)
	if err != nil {
		return err
	}
	if _, err := daemon.fillWithBranches(ctx, created, s.branches, daemon.createBranch); err != nil {
		return err
	}
	// Otherwise PostgreSQL spreads writing the new databases over the next ten minutes.
	if daemon, err = st.restart(ctx, daemon); err != nil {
		return err
	}
	if err := pulse.Sleep(ctx, min(restSettling, 3*s.rest)); err != nil {
		return err
	}
	into.Seconds, into.Settings[gatewaySide] = s.rest.Seconds(), []string{raisedLimits}
	into.Sides, err = interleave(ctx, s.restRounds, contender{platformSide, func(ctx context.Context) (results.Sample, error) {
		return watchAtRest(ctx, daemon.pid, s.rest)
	}})
	return err
}

func watchAtRest(ctx context.Context, pid int, length time.Duration) (results.Sample, error) {
	began := time.Now()
	ownBefore, allBefore, err := familyCPUTime(pid)
	if err != nil {
		return nil, err
	}
	if err := pulse.Sleep(ctx, length); err != nil {
		return nil, err
	}
	percent := 100 / time.Since(began).Seconds()
	own, all, err := familyCPUTime(pid)
	if err != nil {
		return nil, err
	}
	memory, err := residentMiB(pid)
	return results.Sample{
		results.CoreShare:       (all - allBefore).Seconds() * percent,
		results.AxiomdCoreShare: (own - ownBefore).Seconds() * percent,
		results.Memory:          memory,
	}, err
}
