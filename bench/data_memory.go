package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/procfs"

	"axiomdb/bench/internal/results"
)

const (
	// sameMemory allows for when the garbage collector happens to run.
	sameMemory = 1.1

	memoryPoll = 25 * time.Millisecond
)

func (s *suite) dataMemoryCell() cell {
	return cell{
		name:    "data/memory",
		work:    "Peak memory of a new axiomd plus that of the largest program it runs, over a streamed data branch, a backup and a restore",
		targets: []results.Target{{Metric: results.PeakMemory, Of: counted(s.dataMB, "MB"), Against: counted(s.dataMB/scaleFactor, "MB"), Bound: sameMemory}},
		measure: s.measureDataMemory, addsDatabases: true,
	}
}

func (s *suite) measureDataMemory(ctx context.Context, st *stage, into *results.Cell) error {
	daemon, err := st.startAxiomd(ctx, st.server.axiomdEnvironment())
	if err != nil {
		return err
	}
	into.Settings[directSide], into.Settings[gatewaySide] = serverSettings(), []string{raisedLimits}
	var sizes []contender
	for _, megabytes := range []int{s.dataMB / scaleFactor, s.dataMB} {
		source, err := st.createDataSource(ctx, daemon, megabytes)
		if err != nil {
			return err
		}
		sizes = append(sizes, contender{counted(megabytes, "MB"), func(ctx context.Context) (results.Sample, error) {
			st.stopProxies()
			fresh, err := st.startAxiomdIn(ctx, daemon.dataDir, st.server.axiomdEnvironment())
			if err != nil {
				return nil, err
			}
			peak, err := peakMiB(fresh.pid, func() error { return st.moveData(ctx, fresh, source) })
			return results.Sample{results.PeakMemory: peak}, err
		}})
	}
	into.Sides, err = interleave(ctx, st.rounds, sizes...)
	return err
}

// moveData takes a source's rows through each path that passes them through our processes.
func (st *stage) moveData(ctx context.Context, daemon axiomd, source dataSource) error {
	main, err := parseLogin(source.Credentials.DatabaseURL)
	if err != nil {
		return err
	}
	session, err := pgx.Connect(ctx, st.server.adminURL(main.database)) // It rules out a clone.
	if err != nil {
		return err
	}
	defer session.Close(ctx)
	copied, err := daemon.createDataBranch(ctx, source.project)
	if err != nil {
		return err
	}
	var backup struct{ ID string }
	if err := daemon.call(ctx, http.MethodPost, "/v1/branches/"+copied.ID+"/backups", "{}", &backup); err != nil {
		return err
	}
	var restored branch
	if err := daemon.call(ctx, http.MethodPost, "/v1/backups/"+backup.ID+"/restore", fmt.Sprintf(`{"slug": %q}`, uniqueName()), &restored); err != nil {
		return err
	}
	return errors.Join(source.verifyCopy(ctx, restored.Credentials.DatabaseURL), daemon.deleteBranch(ctx, copied), daemon.deleteBranch(ctx, restored))
}

// peakMiB is the highest resident size of a process so far, plus that of its largest descendant during work.
func peakMiB(pid int, work func() error) (float64, error) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	var largest uint64
	for {
		select {
		case err := <-done:
			own, readErr := readStatus(pid)
			return float64(own.VmHWM+largest) / (1 << 20), errors.Join(err, readErr)
		case <-time.After(memoryPoll):
		}
		members, _ := family(pid) // If it has ended, so does the work.
		own, _ := readStatus(pid)
		for member := range members {
			// Until it has started its program, a child has its parent's name and memory.
			if status, err := readStatus(member); err == nil && status.Name != own.Name {
				largest = max(largest, status.VmHWM)
			}
		}
	}
}

func readStatus(pid int) (procfs.ProcStatus, error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return procfs.ProcStatus{}, err
	}
	return process.NewStatus()
}
