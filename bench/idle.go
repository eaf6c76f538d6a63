package main

import (
	"context"
	"fmt"

	"axiomdb/bench/internal/results"
)

const besideIdle = " with idle clients"

type proxyStarter func(context.Context, pool, *results.Cell) (path, error)

func (s *suite) idleCells() []cell {
	return []cell{{
		name: "idle/clients",
		work: fmt.Sprintf("pgbench -S -c %d on two copies of each proxy, of which one also holds %d idle TLS clients", usualClients, s.crowd),
		targets: []results.Target{
			{Metric: results.MemoryPerClient, Of: gatewaySide + besideIdle, Against: pgBouncerSide + besideIdle, Bound: 1},
			{Metric: results.Throughput, Of: gatewaySide + besideIdle, Against: gatewaySide, Bound: 0.95, AtLeast: true},
		},
		measure: s.measureIdle,
	}}
}

// measureIdle takes one proxy after the other, so that only one crowd needs open files at a time.
func (s *suite) measureIdle(ctx context.Context, st *stage, into *results.Cell) error {
	if err := allowClients(s.crowd); err != nil {
		return err
	}
	if err := st.createTables(ctx); err != nil {
		return err
	}
	var paths []path
	for _, start := range []proxyStarter{st.startGateway, st.startGateway, st.startPgBouncer, st.startPgBouncer} {
		p, err := start(ctx, sharedPool(), into)
		if err != nil {
			return err
		}
		paths = append(paths, p)
	}
	var err error
	if into.Conditions, err = st.verifyEqual(ctx, sharedPool(), paths...); err != nil {
		return err
	}
	if err := fillPools(ctx, paths...); err != nil {
		return err
	}
	into.Seconds = s.seconds
	for i := 0; i < len(paths); i += 2 {
		sides, err := s.compareWithCrowd(ctx, st, paths[i], paths[i+1])
		if err != nil {
			return err
		}
		into.Sides = append(into.Sides, sides...)
	}
	return nil
}

// compareWithCrowd uses two copies of a proxy, because runs with and without the crowd
// could not otherwise alternate: its logins take far longer than a run.
func (s *suite) compareWithCrowd(ctx context.Context, st *stage, alone, crowded path) ([]results.Side, error) {
	crowded.name += besideIdle
	idle, err := connect(ctx, s.crowd, crowded.url())
	if err != nil {
		return nil, fmt.Errorf("%s: %w", crowded.name, err)
	}
	defer idle.close()
	// An application's idle connections have been used.
	if err := idle.each(ctx, "SELECT 1"); err != nil {
		return nil, fmt.Errorf("%s: %w", crowded.name, err)
	}
	busy := pgbench{clients: usualClients, protocol: "simple"}
	sides, err := st.compare(ctx, s.window(), []path{alone, crowded}, func(p path) load { return busy.on(st, p, s.window()) })
	if err != nil {
		return nil, err
	}
	for round, sample := range sides[1].Rounds {
		sample[results.MemoryPerClient] = (sample[results.Memory] - sides[0].Rounds[round][results.Memory]) * 1024 / float64(s.crowd)
	}
	if err := idle.each(ctx, "SELECT 1"); err != nil {
		return nil, fmt.Errorf("%s, after the runs: %w", crowded.name, err)
	}
	return sides, nil
}
