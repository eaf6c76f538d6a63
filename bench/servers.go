package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"axiomdb/bench/internal/results"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/pulse"
)

const (
	largeSide, bareSide, sharedSide = "AxiomDB, ten times the data", "PostgreSQL by hand", "Shared"
	childSide                       = "AxiomDB, a child"

	mostSleepers = 1000 // the raised max_branches

	accountQuery = "SELECT * FROM public.pgbench_accounts WHERE aid = 1"
)

func (s *suite) serverCells() []cell {
	within := func(bound float64, of, against string) []results.Target {
		return []results.Target{{Metric: results.Elapsed, Of: of, Against: against, Bound: bound}}
	}
	clone := fmt.Sprintf("A data branch of a dedicated main with %d MB, from the request to the first query, ", s.dataMB)
	busy := fmt.Sprintf("while it serves %d clients of pgbench's TPC-B at full speed, ", writingClients)
	schema := fmt.Sprintf("Each further dedicated branch of a %d-table schema, against createdb and pg_dump -s | psql, ", schemaTables)
	asFast := func(side string) results.Target {
		return results.Target{Metric: results.Throughput, Of: side, Against: sharedSide, Bound: 0.95, AtLeast: true}
	}
	cells := []cell{
		{name: "servers/clone/xfs", work: clone + busy + "on XFS, against pg_dump | psql", targets: elapsedWithin(0.07), measure: s.onHost(xfs, s.measureClone)},
		{name: "servers/clone/large", work: clone + busy + "on XFS, and the same with ten times the data", measure: s.onHost(xfs, s.measureLargeClone),
			targets: append(within(1.5, largeSide, gatewaySide), results.Target{Metric: results.NewDisk, Of: largeSide, Bound: 50})},
		{name: "servers/clone/sleeping", work: clone + "while it sleeps, on XFS, against cp -a --reflink and a bare start",
			targets: within(2, gatewaySide, bareSide), measure: s.onHost(xfs, s.measureSleepingClone)},
		{name: "servers/clone/files", work: clone + busy + "without reflinks, against pg_dump | psql", targets: elapsedWithin(0.35), measure: s.onHost(plain, s.measureClone)},
		{name: "servers/schema/xfs", work: schema + "on XFS", targets: elapsedWithin(0.25), measure: s.onHost(xfs, measureSchemaBranch)},
		{name: "servers/schema/files", work: schema + "without reflinks", targets: elapsedWithin(0.5), measure: s.onHost(plain, measureSchemaBranch)},
		{name: "servers/wake", work: "From a login to a sleeping branch to its first query, against a bare start of PostgreSQL on the same data",
			targets: within(1.5, gatewaySide, bareSide), measure: s.onHost(plain, measureWake)},
		{name: "servers/rest", work: fmt.Sprintf("axiomd with %d sleeping branches, of which none has a process", s.sleepers), measure: s.onHost(xfs, s.measureSleepers),
			targets: []results.Target{{Metric: results.AxiomdCoreShare, Of: platformSide, Bound: 2}, {Metric: results.Memory, Of: platformSide, Bound: 150}}},
		{name: "servers/queries", work: fmt.Sprintf("pgbench -S with %d clients on a dedicated main and a dedicated child, against a main on the embedded cluster", usualClients),
			targets: []results.Target{asFast(gatewaySide), asFast(childSide)}, measure: s.onHost(plain, s.measureDedicatedQueries)},
		{name: "servers/port", work: fmt.Sprintf("pgbench -S with %d clients through a separate gateway and the host's TLS port, beside the gateway in the host's process", usualClients),
			measure: s.measureHostPort},
	}
	for i := range cells {
		cells[i].addsDatabases = true
	}
	return cells
}

func (s *suite) onHost(on fileSystem, measure func(context.Context, host, *results.Cell) error) func(context.Context, *stage, *results.Cell) error {
	return func(ctx context.Context, st *stage, into *results.Cell) error {
		h, err := s.startHost(ctx, st, on)
		if err != nil {
			return err
		}
		into.Settings[gatewaySide] = []string{raisedLimits}
		return measure(ctx, h, into)
	}
}

// busySource is a main that has pgbench's tables, and gets pgbench's writes while it is copied.
type busySource struct {
	host
	source  dataSource
	clients path
}

func (h host) newBusySource(ctx context.Context, megabytes int) (b busySource, err error) {
	b.host = h
	if b.source, err = h.createDataSource(ctx, h.axiomd, megabytes); err != nil {
		return b, err
	}
	b.clients.login, err = parseLogin(b.source.Credentials.DatabaseURL)
	b.clients.port = h.pooledPort
	return b, errors.Join(err, h.setSleep(ctx, b.source.project, "never"))
}

// time takes a checkpoint and then lets the writes run for a second, so that each copy meets the same unwritten changes.
func (b busySource) time(ctx context.Context, makeCopy func() (string, error)) (results.Sample, error) {
	admin, err := b.superuserURL(b.source.Credentials)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(execute(ctx, admin, "CHECKPOINT"), b.asAdmin(ctx, "CHECKPOINT")); err != nil {
		return nil, err
	}
	syscall.Sync()
	var elapsed time.Duration
	_, err = pgbench{clients: writingClients, protocol: "simple", writes: true}.on(b.stage, b.clients, 0)(ctx, func(ctx context.Context) error {
		if err := pulse.Sleep(ctx, time.Second); err != nil {
			return err
		}
		began := time.Now()
		url, err := makeCopy()
		if err == nil {
			err = execute(ctx, url, accountQuery)
		}
		elapsed = time.Since(began)
		return err
	})
	return results.Sample{results.Elapsed: elapsed.Seconds() * 1e3}, err
}

func (b busySource) clone(ctx context.Context) (results.Sample, error) {
	var made branch
	sample, err := b.time(ctx, func() (_ string, err error) {
		made, err = b.createDataBranch(ctx, b.source.project)
		return made.Credentials.DatabaseURL, err
	})
	if err != nil {
		return nil, err
	}
	bytes, err := b.bytesApart(made.ID, b.source.Credentials.BranchID)
	sample[results.NewDisk] = float64(bytes) / (1 << 20)
	// Only now, since reading rows can rewrite their pages.
	return sample, errors.Join(err, b.source.verifyCopy(ctx, made.Credentials.DatabaseURL), b.deleteBranch(ctx, made))
}

func (s *suite) measureClone(ctx context.Context, h host, into *results.Cell) error {
	b, err := h.newBusySource(ctx, s.dataMB)
	if err != nil {
		return err
	}
	admin, err := h.superuserURL(b.source.Credentials)
	if err != nil {
		return err
	}
	into.Sides, err = interleave(ctx, h.rounds, contender{gatewaySide, b.clone}, contender{baselineSide, func(ctx context.Context) (results.Sample, error) {
		name := uniqueName()
		sample, err := b.time(ctx, func() (string, error) { return h.dumpAndRestore(ctx, admin, name) })
		return sample, errors.Join(err, b.source.verifyCopy(ctx, h.server.adminURL(name)), h.asAdmin(ctx, "DROP DATABASE "+name+" WITH (FORCE)"))
	}})
	return err
}

func (s *suite) measureLargeClone(ctx context.Context, h host, into *results.Cell) error {
	small, err := h.newBusySource(ctx, s.dataMB)
	if err != nil {
		return err
	}
	large, err := h.newBusySource(ctx, 10*s.dataMB)
	if err != nil {
		return err
	}
	into.Sides, err = interleave(ctx, h.rounds, contender{gatewaySide, small.clone}, contender{largeSide, large.clone})
	return err
}

// sleeper is a main that goes to sleep a second after each use.
type sleeper struct {
	dataSource
	dir, database string
}

func (h host) newSleeper(ctx context.Context, megabytes int) (s sleeper, err error) {
	if s.dataSource, err = h.createDataSource(ctx, h.axiomd, megabytes); err != nil {
		return s, err
	}
	if s.dir, err = h.folderOf(s.Credentials.BranchID); err != nil {
		return s, err
	}
	login, err := parseLogin(s.Credentials.DatabaseURL)
	s.database = login.database
	return s, errors.Join(err, h.setSleep(ctx, s.project, "1s"), h.awaitSleep(ctx, s.Credentials.BranchID))
}

func timed(work func() error) (results.Sample, error) {
	syscall.Sync()
	began := time.Now()
	err := work()
	return results.Sample{results.Elapsed: time.Since(began).Seconds() * 1e3}, err
}

func (s *suite) measureSleepingClone(ctx context.Context, h host, into *results.Cell) error {
	source, err := h.newSleeper(ctx, s.dataMB)
	if err != nil {
		return err
	}
	into.Sides, err = interleave(ctx, h.rounds, contender{gatewaySide, func(ctx context.Context) (results.Sample, error) {
		var made branch
		sample, err := timed(func() (err error) {
			if made, err = h.createDataBranch(ctx, source.project); err != nil {
				return err
			}
			return execute(ctx, made.Credentials.DatabaseURL, accountQuery)
		})
		if err != nil {
			return nil, err
		}
		return sample, errors.Join(source.verifyCopy(ctx, made.Credentials.DatabaseURL), h.deleteBranch(ctx, made))
	}}, contender{bareSide, func(ctx context.Context) (results.Sample, error) {
		var dataDir string
		var stop func()
		sample, err := timed(func() (err error) {
			if dataDir, err = h.copyByHand(ctx, source.dir); err == nil {
				stop, err = h.startBare(ctx, dataDir, source.database, accountQuery)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
		stop()
		return sample, os.RemoveAll(dataDir)
	}})
	return err
}

func measureWake(ctx context.Context, h host, into *results.Cell) error {
	source, err := h.newSleeper(ctx, megabytesPerScale)
	if err != nil {
		return err
	}
	dataDir, err := h.copyByHand(ctx, source.dir)
	if err != nil {
		return err
	}
	into.Sides, err = interleave(ctx, h.rounds, contender{gatewaySide, func(ctx context.Context) (results.Sample, error) {
		sample, err := timed(func() error { return execute(ctx, source.Credentials.DatabaseURL, accountQuery) })
		return sample, errors.Join(err, pulse.Sleep(ctx, time.Second), h.awaitSleep(ctx, source.Credentials.BranchID))
	}}, contender{bareSide, func(ctx context.Context) (results.Sample, error) {
		var stop func()
		sample, err := timed(func() (err error) {
			stop, err = h.startBare(ctx, dataDir, source.database, accountQuery)
			return err
		})
		if err == nil {
			stop()
		}
		return sample, err
	}})
	return err
}

func measureSchemaBranch(ctx context.Context, h host, into *results.Cell) error {
	return branching{}.compare(ctx, h.stage, h.axiomd, h.superuserURL, into)
}

func (s *suite) measureSleepers(ctx context.Context, h host, into *results.Cell) error {
	created, err := h.createProject(ctx, "sleepers", `"sleep_after": "1s"`)
	if err != nil {
		return err
	}
	if _, err := h.fillWithBranches(ctx, created, s.sleepers, h.createDataBranch); err != nil {
		return err
	}
	if err := pulse.Sleep(ctx, min(time.Minute, s.rest)); err != nil {
		return err
	}
	into.Seconds = s.rest.Seconds()
	into.Sides, err = interleave(ctx, s.restRounds, contender{platformSide, func(ctx context.Context) (results.Sample, error) {
		return watchAtRest(ctx, h.pid, s.rest)
	}})
	if err != nil {
		return err
	}
	folders, err := filepath.Glob(filepath.Join(h.disk, "host", "servers", "*", "*", "data"))
	for _, dataDir := range folders {
		if postmaster.MayBeRunning(filepath.Dir(dataDir)) {
			return fmt.Errorf("the server in %s is awake", dataDir)
		}
	}
	if len(folders) != s.sleepers {
		return errors.Join(err, fmt.Errorf("the host has %d servers, not %d", len(folders), s.sleepers))
	}
	return nil
}
