package main

import (
	"context"

	"axiomdb/bench/internal/results"
)

// comparison puts the same load on the gateway, PgBouncer and PostgreSQL alone.
type comparison struct {
	*suite
	pool     pool
	load     func(st *stage, p path) load
	prepared bool // The load uses named prepared statements.
}

func atMost(metric results.Metric, bound float64) results.Target {
	return results.Target{Metric: metric, Of: gatewaySide, Against: pgBouncerSide, Bound: bound}
}

func noSlower() results.Target {
	return results.Target{Metric: results.Throughput, Of: gatewaySide, Against: pgBouncerSide, Bound: 1, AtLeast: true}
}

func (s *suite) withPgbench(p pool, b pgbench) comparison {
	return comparison{suite: s, pool: p, prepared: b.protocol == "prepared",
		load: func(st *stage, way path) load { return b.on(st, way, s.window()) }}
}

func (c comparison) measure(ctx context.Context, st *stage, into *results.Cell) error {
	if err := st.createTables(ctx); err != nil {
		return err
	}
	paths, err := c.startPaths(ctx, st, into)
	if err != nil {
		return err
	}
	if into.Conditions, err = st.verifyEqual(ctx, c.pool, paths...); err != nil {
		return err
	}
	if err := fillPools(ctx, paths...); err != nil {
		return err
	}
	into.Seconds = c.seconds
	if into.Sides, err = st.compare(ctx, c.window(), paths, func(p path) load { return c.load(st, p) }); err != nil {
		return err
	}
	return st.verifyBackends(ctx, paths...)
}

func (c comparison) startPaths(ctx context.Context, st *stage, into *results.Cell) ([]path, error) {
	gateway, err := st.startGateway(ctx, c.pool, into)
	if err != nil {
		return nil, err
	}
	paths := []path{gateway}
	if c.prepared && c.pool.mode == transactionMode && !st.pgbouncer.tracksStatements {
		into.NotComparable = "PgBouncer has prepared statements in transaction mode only from 1.21"
	} else {
		bouncer, err := st.startPgBouncer(ctx, c.pool, into)
		if err != nil {
			return nil, err
		}
		paths = append(paths, bouncer)
	}
	if c.direct {
		paths = append(paths, st.directPath())
	}
	return paths, nil
}
