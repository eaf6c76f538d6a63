package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"

	"axiomdb/bench/internal/results"
)

const (
	people = 200

	peopleSide    = "200 people"
	onePersonSide = "One person"
)

func (s *suite) loginCells() []cell {
	// A login blocks its thread of pgbench, so each client needs one of its own.
	clients := min(runtime.NumCPU(), poolSize)
	return []cell{{
		name:    "logins/tls-scram",
		work:    fmt.Sprintf("pgbench -S -C -c %d, a new TLS and SCRAM login for each query", clients),
		targets: []results.Target{atMost(results.CPU, 0.8)},
		measure: s.withPgbench(sharedPool(), pgbench{clients: clients, protocol: "simple", reconnect: true}).measure,
	}, {
		name: "logins/people",
		work: fmt.Sprintf("%d people with passwords of their own log in and query once, against one person", people),
		targets: []results.Target{
			{Metric: results.CPU, Of: peopleSide, Against: onePersonSide, Bound: 1.2},
			{Metric: results.P50, Of: peopleSide, Against: onePersonSide, Bound: 1.2},
		},
		measure: s.measurePeople, addsDatabases: true,
	}}
}

// measurePeople gives each side a project of its own behind one gateway.
func (s *suite) measurePeople(ctx context.Context, st *stage, into *results.Cell) error {
	daemon, err := st.startAxiomd(ctx, st.server.axiomdEnvironment())
	if err != nil {
		return err
	}
	var sides []path
	loads := map[string]load{}
	for _, side := range []struct {
		name  string
		count int
	}{{peopleSide, people}, {onePersonSide, 1}} {
		logins, err := daemon.createTeam(ctx, side.count)
		if err != nil {
			return fmt.Errorf("set up %s: %w", side.name, err)
		}
		sides, loads[side.name] = append(sides, path{name: side.name, pid: daemon.pid}), loggingIn(logins)
	}
	into.Seconds = s.seconds
	into.Sides, err = st.compare(ctx, s.window(), sides, func(p path) load { return loads[p.name] })
	return err
}

// createTeam makes a project with so many members, and returns the login that each has read for its main.
func (a axiomd) createTeam(ctx context.Context, members int) (logins []*pgconn.Config, err error) {
	appKey := fmt.Sprint("team", members)
	team, err := a.createProject(ctx, appKey)
	if err != nil {
		return nil, err
	}
	passwords := map[string]bool{}
	for i := range members {
		var user struct{ Token string }
		var own credentials
		email := fmt.Sprintf(`"email": "person%d@%s.example.com"`, i, appKey)
		if err := a.call(ctx, http.MethodPost, "/v1/users", "{"+email+"}", &user); err != nil {
			return nil, err
		}
		if err := a.call(ctx, http.MethodPost, "/v1/projects/"+team.ID+"/team", `{"role": "member", `+email+"}", nil); err != nil {
			return nil, err
		}
		if err := (axiomd{api: a.api, token: user.Token}).call(ctx, http.MethodGet, "/v1/branches/"+team.Credentials.BranchID+"/credentials", "", &own); err != nil {
			return nil, err
		}
		config, err := clientConfig(own.DatabaseURL)
		if err != nil {
			return nil, err
		}
		logins, passwords[config.Password] = append(logins, config), true
	}
	if len(passwords) != members {
		return nil, fmt.Errorf("%d members got %d different passwords", members, len(passwords))
	}
	return logins, nil
}

// loggingIn is the load of one client that takes the logins in a random order, so that a short window favours none.
func loggingIn(logins []*pgconn.Config) load {
	once := func(ctx context.Context) error {
		conn, err := pgconn.ConnectConfig(ctx, logins[rand.IntN(len(logins))])
		if err != nil {
			return err
		}
		return errors.Join(conn.Exec(ctx, "SELECT 1").Close(), conn.Close(ctx))
	}
	return func(ctx context.Context, steady func(context.Context) error) (done []transaction, err error) {
		if err := once(ctx); err != nil {
			return nil, err
		}
		var stop atomic.Bool
		group, ctx := errgroup.WithContext(ctx)
		group.Go(func() error {
			defer stop.Store(true)
			return steady(ctx)
		})
		group.Go(func() error {
			for !stop.Load() {
				began := time.Now()
				if err := once(ctx); err != nil {
					return err
				}
				done = append(done, transaction{end: time.Now(), latency: time.Since(began)})
			}
			return nil
		})
		err = group.Wait()
		return done, err
	}
}
