package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"axiomdb/bench/internal/results"
	"axiomdb/internal/pulse"
)

// settling lets the queues that form during the logins drain before a window opens.
const settling = 150 * time.Millisecond

// transaction is one that a client completed.
type transaction struct {
	end     time.Time
	latency time.Duration
}

// load keeps clients busy. Once each has completed a transaction it calls steady, and stops when that returns.
// A transaction that fails is an error.
type load func(ctx context.Context, steady func(context.Context) error) ([]transaction, error)

// window is the part of a run that counts.
type window struct {
	from, to time.Time
	cpu      time.Duration // The proxy's.
}

// contender is a side of a cell, and the way to run it once.
type contender struct {
	name string
	run  func(ctx context.Context) (results.Sample, error)
}

// interleave starts each round with the next contender, so that none always goes first.
func interleave(ctx context.Context, rounds int, contenders ...contender) ([]results.Side, error) {
	sides := make([]results.Side, len(contenders))
	for round := range rounds {
		for turn := range contenders {
			i := (round + turn) % len(contenders)
			sample, err := contenders[i].run(ctx)
			if err != nil {
				return nil, fmt.Errorf("%s, round %d: %w", contenders[i].name, round+1, err)
			}
			sides[i].Name, sides[i].Rounds = contenders[i].name, append(sides[i].Rounds, sample)
		}
	}
	return sides, nil
}

// compare runs a load on each path in turn, with windows of the given length.
func (st *stage) compare(ctx context.Context, length time.Duration, paths []path, loadOn func(path) load) ([]results.Side, error) {
	contenders := make([]contender, len(paths))
	for i, p := range paths {
		work := loadOn(p)
		contenders[i] = contender{p.name, func(ctx context.Context) (results.Sample, error) { return st.sample(ctx, p, work, length) }}
	}
	return interleave(ctx, st.rounds, contenders...)
}

func (st *stage) sample(ctx context.Context, p path, work load, length time.Duration) (results.Sample, error) {
	var w window
	sample := results.Sample{}
	done, err := work(ctx, func(ctx context.Context) (err error) {
		if w, err = watch(ctx, p.pid, length); err != nil || p.pid == 0 {
			return err
		}
		sample[results.Memory], err = residentMiB(p.pid)
		return err
	})
	if err != nil {
		return nil, err
	}
	return sample, w.addFigures(sample, done)
}

// watch lets a window pass.
func watch(ctx context.Context, pid int, length time.Duration) (w window, err error) {
	read := func(after time.Duration) (at time.Time, used time.Duration, err error) {
		if err = pulse.Sleep(ctx, after); err == nil && pid != 0 {
			used, err = cpuTime(pid)
		}
		return time.Now(), used, err
	}
	from, before, err := read(settling)
	if err != nil {
		return w, err
	}
	to, after, err := read(length)
	return window{from: from, to: to, cpu: after - before}, err
}

// addFigures counts the transactions that ended within the window.
func (w window) addFigures(sample results.Sample, done []transaction) error {
	var milliseconds []float64
	for _, t := range done {
		if t.end.After(w.from) && !t.end.After(w.to) {
			milliseconds = append(milliseconds, t.latency.Seconds()*1e3)
		}
	}
	if len(milliseconds) == 0 {
		return errors.New("no transaction ended within the measured window")
	}
	slices.Sort(milliseconds)
	count := float64(len(milliseconds))
	sample[results.Throughput] = count / w.to.Sub(w.from).Seconds()
	sample[results.P50], sample[results.P99] = results.Percentile(milliseconds, 50), results.Percentile(milliseconds, 99)
	if w.cpu > 0 {
		sample[results.CPU] = float64(w.cpu) / float64(time.Microsecond) / count
	}
	return nil
}
