package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"time"

	"axiomdb/bench/internal/results"
	"axiomdb/e2e/release"
	"axiomdb/internal/pulse"
)

const (
	releaseSide = "First release"

	backedUpMB = 150
)

// timer does the work once, and returns how long its measured part took.
type timer func(context.Context) (time.Duration, error)

// preparer makes what a side needs.
type preparer func(context.Context, *stage, axiomd) (timer, error)

// releaseCells show what verifying copies costs, against the release that did not.
func (s *suite) releaseCells() []cell {
	against := func(name, work string, prepare preparer) cell {
		return cell{
			name: "release/" + name, work: work + ", against the first release", measure: prepare.measure,
			targets: []results.Target{{Metric: results.Elapsed, Of: gatewaySide, Against: releaseSide, Bound: 1.3}},
		}
	}
	schema := fmt.Sprintf("a %d-table schema", schemaTables)
	return []cell{
		against("first-branch", "A project's first branch of "+schema, prepareBranches(true)),
		against("later-branch", "Each further branch of "+schema, prepareBranches(false)),
		against("backup-schema", "A backup of "+schema, func(ctx context.Context, _ *stage, a axiomd) (timer, error) {
			source, err := a.createSource(ctx)
			return a.backupTimer(source), err
		}),
		against("backup-rows", fmt.Sprintf("A backup of pgbench's tables at %d MB", backedUpMB), func(ctx context.Context, st *stage, a axiomd) (timer, error) {
			source, err := st.createDataSource(ctx, a, backedUpMB)
			return a.backupTimer(source.project), err
		}),
	}
}

// measure gives each release an embedded cluster of its own.
func (prepare preparer) measure(ctx context.Context, st *stage, into *results.Cell) error {
	programs, err := release.Programs(release.Format1)
	if err != nil {
		return err
	}
	today := st.axiomd
	defer func() { st.axiomd = today }()
	var sides []contender
	for _, side := range []struct{ name, program string }{{gatewaySide, today}, {releaseSide, filepath.Join(programs, "axiomd")}} {
		st.axiomd = side.program
		daemon, err := st.startAxiomd(ctx, nil)
		if err != nil {
			return err
		}
		if err := daemon.raiseLimits(ctx); err != nil {
			return err
		}
		timed, err := prepare(ctx, st, daemon)
		if err != nil {
			return err
		}
		run := func(ctx context.Context) (results.Sample, error) {
			elapsed, err := timed(ctx)
			return results.Sample{results.Elapsed: elapsed.Seconds() * 1e3}, errors.Join(err, pulse.Sleep(ctx, betweenBranches))
		}
		if _, err := run(ctx); err != nil { // To warm up, and to leave a spare.
			return err
		}
		sides = append(sides, contender{side.name, run})
	}
	into.Sides, err = interleave(ctx, st.rounds, sides...)
	return err
}

func prepareBranches(newSources bool) preparer {
	return func(_ context.Context, _ *stage, a axiomd) (timer, error) {
		var source project
		return func(ctx context.Context) (_ time.Duration, err error) {
			if newSources || source.ID == "" {
				if source, err = a.createSource(ctx); err != nil {
					return 0, err
				}
			}
			began := time.Now()
			made, err := a.createBranch(ctx, source)
			if err == nil {
				err = execute(ctx, made.Credentials.DatabaseURL, fmt.Sprint("SELECT * FROM t", schemaTables))
			}
			return time.Since(began), err
		}, nil
	}
}

// backupTimer deletes each backup, so that no trial restore of it runs in another's time.
func (a axiomd) backupTimer(of project) timer {
	return func(ctx context.Context) (time.Duration, error) {
		var backup struct{ ID string }
		began := time.Now()
		if err := a.call(ctx, http.MethodPost, "/v1/branches/"+of.Credentials.BranchID+"/backups", "", &backup); err != nil {
			return 0, err
		}
		return time.Since(began), a.call(ctx, http.MethodDelete, "/v1/backups/"+backup.ID, "", nil)
	}
}
