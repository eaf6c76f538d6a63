package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"text/tabwriter"
	"time"

	"axiomdb/bench/internal/results"
)

// growthTarget is the most that an operation should cost in the large catalog, as a multiple of its cost in the small one.
const growthTarget = 1.5

const maxPage = 200

// catalogBenchmark times the same operations on two installations that differ in their number of projects.
type catalogBenchmark struct{ small, large, calls int }

func newCatalogBenchmark(flags *flag.FlagSet) *catalogBenchmark {
	b := &catalogBenchmark{}
	flags.IntVar(&b.small, "small", 10, "projects in the small catalog, which is also the size of a page")
	flags.IntVar(&b.large, "large", 1000, "projects in the large catalog; each takes 8 MB in $TMPDIR")
	flags.IntVar(&b.calls, "calls", 200, "calls of each operation in a run")
	return b
}

type operation struct {
	name string
	do   func(in *installation, ctx context.Context) error
}

func (b *catalogBenchmark) run(ctx context.Context, o options) error {
	if b.small < 1 || b.small > maxPage || b.large < b.small || b.calls < 1 {
		return errors.New("-small must be from 1 to 200, -large at least -small, and -calls at least 1")
	}
	var sides [2]*installation
	var major int
	for i, count := range []int{b.small, b.large} {
		r, err := newRig(o)
		if err != nil {
			return err
		}
		defer r.close()
		began := time.Now()
		if sides[i], err = r.install(ctx, count, b.small); err != nil {
			return fmt.Errorf("set up %d projects: %w", count, err)
		}
		fmt.Fprintf(os.Stderr, "set up %d projects in %.0f s\n", count, time.Since(began).Seconds())
		major = r.tools.Major
	}

	table := tabwriter.NewWriter(os.Stdout, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "\nOne client, %d cores, PostgreSQL %d\n", runtime.NumCPU(), major)
	fmt.Fprintf(table, "Median (lowest-highest) of %d interleaved runs, each the median of %d calls, in ms\n\n", o.rounds, b.calls)
	fmt.Fprintf(table, "Operation\t%d projects\t%d projects\tRatio\tAt most %.1fx\n", b.small, b.large, growthTarget)
	for _, op := range []operation{
		{"Read a project", (*installation).readProject},
		{"List a page as an admin", (*installation).listAsAdmin},
		{"List a page as a user", (*installation).listAsUser},
		{"Log in through the gateway", (*installation).logIn},
	} {
		small, large, err := b.compare(ctx, op, sides, o.rounds)
		if err != nil {
			return fmt.Errorf("%s: %w", op.name, err)
		}
		ratio := large.Median / small.Median
		fmt.Fprintf(table, "%s\t%s\t%s\t%.2fx\t%s\n", op.name, small.Format(2), large.Format(2), ratio, results.Target{Bound: growthTarget}.Judge(ratio))
	}
	return table.Flush()
}

// compare alternates the side that starts a round. The first round only warms caches and pools.
func (b *catalogBenchmark) compare(ctx context.Context, op operation, sides [2]*installation, rounds int) (small, large results.Spread, err error) {
	var medians [2][]float64
	for round := range rounds + 1 {
		for turn := range sides {
			side := (round + turn) % len(sides)
			milliseconds := make([]float64, b.calls)
			for i := range milliseconds {
				began := time.Now()
				if err := op.do(sides[side], ctx); err != nil {
					return small, large, err
				}
				milliseconds[i] = time.Since(began).Seconds() * 1000
			}
			if round > 0 {
				medians[side] = append(medians[side], results.Summarize(milliseconds).Median)
			}
		}
	}
	return results.Summarize(medians[0]), results.Summarize(medians[1]), nil
}
