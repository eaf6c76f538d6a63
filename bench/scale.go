package main

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/bench/internal/results"
)

const (
	// scaleFactor is how many times larger the second side of a cell is than its first.
	scaleFactor = 10
	scaleTarget = 1.15

	// mostBranches keeps the backends of both sides within max_connections.
	mostBranches = 200

	// clientsPerBranch, on the larger side, makes as many backends as on the smaller: there each pool is full.
	clientsPerBranch = poolSize / scaleFactor
)

func counted(count int, things string) string { return fmt.Sprintf("%d %s", count, things) }

func growth(most int, things string) []results.Target {
	return []results.Target{{Metric: results.CPU, Of: counted(most, things), Against: counted(most/scaleFactor, things), Bound: scaleTarget}}
}

func (s *suite) scaleCells() []cell {
	return []cell{
		{
			name:    "scale/clients",
			work:    "pgx, SELECT 1 from all clients at once, on two copies of the gateway",
			targets: growth(s.crowd, "clients"),
			measure: s.measureManyClients,
		},
		{
			name:          "scale/branches",
			work:          fmt.Sprintf("pgx, SELECT 1 from %d clients that are spread over the branches, on two copies of the gateway", clientsPerBranch*s.branches),
			targets:       growth(s.branches, "branches"),
			measure:       s.measureManyBranches,
			addsDatabases: true,
		},
	}
}

func (s *suite) measureManyClients(ctx context.Context, st *stage, into *results.Cell) error {
	if err := allowClients(s.crowd + s.crowd/scaleFactor); err != nil {
		return err
	}
	return s.compareSizes(ctx, st, into, s.crowd, "clients", func(gateway path, count int) (clients, error) {
		return connect(ctx, count, gateway.url())
	})
}

func (s *suite) measureManyBranches(ctx context.Context, st *stage, into *results.Cell) error {
	daemon, err := st.startAxiomd(ctx, st.server.axiomdEnvironment())
	if err != nil {
		return err
	}
	logins, err := daemon.fillWithBranches(ctx, st.project, s.branches, daemon.createBranch)
	if err != nil {
		return err
	}
	st.stopProxies()
	if err := st.asAdmin(ctx, "CHECKPOINT"); err != nil {
		return err
	}
	return s.compareSizes(ctx, st, into, s.branches, "branches", func(gateway path, count int) (clients, error) {
		urls := make([]string, count)
		for i := range urls {
			urls[i] = logins[i].urlAt(gateway.port)
		}
		return connect(ctx, clientsPerBranch*s.branches, urls...)
	})
}

// compareSizes gives each size a gateway of its own, so that the smaller does not bear the heap of the larger.
func (s *suite) compareSizes(ctx context.Context, st *stage, into *results.Cell, most int, things string, logIn func(gateway path, count int) (clients, error)) error {
	var paths []path
	crowds := map[string]clients{}
	for _, count := range []int{most / scaleFactor, most} {
		gateway, err := st.startGateway(ctx, sharedPool(), into)
		if err != nil {
			return err
		}
		gateway.name = counted(count, things)
		crowd, err := logIn(gateway, count)
		if err != nil {
			return fmt.Errorf("%s: %w", gateway.name, err)
		}
		defer crowd.close()
		paths, crowds[gateway.name] = append(paths, gateway), crowd
	}
	var err error
	if into.Conditions, err = st.verifyEqual(ctx, sharedPool(), paths...); err != nil {
		return err
	}
	into.Seconds = s.seconds
	into.Sides, err = st.compare(ctx, s.window(), paths, func(p path) load { return crowds[p.name].repeating(selectOne, s.window()) })
	return err
}

// selectOne needs no table, so it runs on any branch.
func selectOne(conn *pgconn.PgConn) error {
	return conn.Exec(context.Background(), "SELECT 1").Close()
}
