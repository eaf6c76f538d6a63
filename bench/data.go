package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"axiomdb/bench/internal/results"
)

const (
	// The large source has ten times as much, and must fit the XFS image.
	leastDataMB, mostDataMB = 100, 1500
	megabytesPerScale       = 15 // of pgbench's tables and indexes
	writingClients          = 4

	balancedSQL = `SELECT (SELECT sum(abalance) FROM pgbench_accounts) = ALL (ARRAY[
		(SELECT sum(tbalance) FROM pgbench_tellers), (SELECT sum(bbalance) FROM pgbench_branches), (SELECT coalesce(sum(delta), 0) FROM pgbench_history)])
		AND (SELECT count(*) FROM pgbench_accounts) = 100000::bigint * $1`
)

func (s *suite) dataCells() []cell {
	work := fmt.Sprintf("A data branch of pgbench's tables at %d MB, from the request to the first query, against createdb and pg_dump | psql", s.dataMB)
	return []cell{
		{name: "data/idle", work: work + ". The source has only an idle backend in the gateway's pool", targets: elapsedWithin(0.35), addsDatabases: true,
			measure: dataBranching{megabytes: s.dataMB}.measure},
		{name: "data/busy", work: fmt.Sprintf("%s. The source serves %d clients of pgbench's TPC-B at full speed", work, writingClients), targets: elapsedWithin(1), addsDatabases: true,
			measure: dataBranching{megabytes: s.dataMB, busy: true}.measure},
		s.dataMemoryCell(),
	}
}

// dataSource is a project whose main holds pgbench's tables.
type dataSource struct {
	project
	scale int
}

func (st *stage) createDataSource(ctx context.Context, daemon axiomd, megabytes int, fields ...string) (source dataSource, err error) {
	source.scale = (megabytes + megabytesPerScale - 1) / megabytesPerScale
	if source.project, err = daemon.createProject(ctx, uniqueName(), fields...); err != nil {
		return source, err
	}
	_, err = st.runClient(ctx, "pgbench", "--initialize", "--quiet", "--init-steps=tGvp", fmt.Sprint("--scale=", source.scale), source.Credentials.DirectURL)
	return source, err
}

func (s dataSource) verifyCopy(ctx context.Context, url string) error {
	var balanced bool
	if err := lookUp(ctx, url, &balanced, balancedSQL, s.scale); err != nil || balanced {
		return err
	}
	return errors.New("the copy lacks accounts, or its balances do not add up")
}

// branch is one that a call has made.
type branch struct {
	ID          string
	Credentials credentials
}

func (a axiomd) createDataBranch(ctx context.Context, of project) (created branch, err error) {
	err = a.call(ctx, http.MethodPost, "/v1/projects/"+of.ID+"/branches", fmt.Sprintf(`{"slug": %q, "copy": "data"}`, uniqueName()), &created)
	return created, err
}

func (a axiomd) deleteBranch(ctx context.Context, b branch) error {
	return a.call(ctx, http.MethodDelete, "/v1/branches/"+b.ID, "", nil)
}

type dataBranching struct {
	megabytes int
	busy      bool
}

func (d dataBranching) measure(ctx context.Context, st *stage, into *results.Cell) error {
	daemon, err := st.startAxiomd(ctx, st.server.axiomdEnvironment())
	if err != nil {
		return err
	}
	into.Settings[directSide], into.Settings[gatewaySide] = serverSettings(), []string{raisedLimits}
	source, err := st.createDataSource(ctx, daemon, d.megabytes)
	if err != nil {
		return err
	}
	main, err := parseLogin(source.Credentials.DatabaseURL)
	if err != nil {
		return err
	}
	clients := path{login: main, port: daemon.pooledPort}
	ours := func(ctx context.Context) (results.Sample, error) {
		var made branch
		sample, err := d.timeCopy(ctx, st, source, clients, func() (url string, err error) {
			made, err = daemon.createDataBranch(ctx, source.project)
			return made.Credentials.DatabaseURL, err
		})
		if err != nil {
			return nil, err
		}
		return sample, daemon.deleteBranch(ctx, made)
	}
	byHand := func(ctx context.Context) (results.Sample, error) {
		name := uniqueName()
		sample, err := d.timeCopy(ctx, st, source, clients, func() (string, error) { return st.dumpAndRestore(ctx, st.server.adminURL(main.database), name) })
		if err != nil {
			return nil, err
		}
		return sample, st.asAdmin(ctx, "DROP DATABASE "+name+" WITH (FORCE)")
	}
	into.Sides, err = interleave(ctx, st.rounds, contender{gatewaySide, ours}, contender{baselineSide, byHand})
	return err
}

// timeCopy fails if one of the source's clients sees an error.
func (d dataBranching) timeCopy(ctx context.Context, st *stage, source dataSource, clients path, makeCopy func() (string, error)) (results.Sample, error) {
	var url string
	var elapsed time.Duration
	timed := func(ctx context.Context) (err error) {
		url, elapsed, err = st.timeToFirstQuery(ctx, accountQuery, makeCopy)
		return err
	}
	var err error
	if d.busy {
		_, err = pgbench{clients: writingClients, protocol: "simple", writes: true}.on(st, clients, 0)(ctx, timed)
	} else if err = execute(ctx, clients.url(), "SELECT"); err == nil {
		err = timed(ctx)
	}
	if err != nil {
		return nil, err
	}
	return results.Sample{results.Elapsed: elapsed.Seconds() * 1e3}, source.verifyCopy(ctx, url)
}
