// Command bench measures axiomd on loopback. Only ratios within a run mean anything.
//
//	bench [gateway] [flags]       a few cells of the gateway against PgBouncer and PostgreSQL alone (Linux only)
//	bench full [flags]            every cell (Linux only)
//	bench report [flags] FILE...  renders saved JSON again, merged into one report
//	bench catalog [flags]         requests and logins with 1,000 projects against 10
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"axiomdb/bench/internal/results"
)

// options are those of every benchmark.
type options struct {
	rounds        int
	axiomd, pgBin string
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, os.Args[1:])
	if err != nil && ctx.Err() != nil {
		err = errors.New("interrupted")
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string) error {
	name := "gateway"
	if len(args) > 0 && !strings.HasPrefix(args[0], "-") {
		name, args = args[0], args[1:]
	}
	flags := flag.NewFlagSet("bench "+name, flag.ExitOnError)
	var benchmark func(context.Context, options) error
	o := options{rounds: 3}
	switch name {
	case "gateway":
		benchmark = newSuite(flags, quickCells, 0.5).run
	case "full":
		benchmark = newSuite(flags, ".", 1).run
	case "catalog":
		benchmark, o.rounds = newCatalogBenchmark(flags).run, 5
	case "report":
		return renderSaved(flags, args)
	default:
		return fmt.Errorf("there is no benchmark %q: choose gateway, full, catalog or report", name)
	}
	flags.IntVar(&o.rounds, "rounds", o.rounds, "runs of each side")
	flags.StringVar(&o.axiomd, "axiomd", "bin/axiomd", "the program to measure")
	flags.StringVar(&o.pgBin, "pg-bin", os.Getenv("AXIOMDB_PG_BIN"), "folder of PostgreSQL's programs (also AXIOMDB_PG_BIN)")
	_ = flags.Parse(args) // It exits on an error.
	switch {
	case flags.NArg() > 0:
		return fmt.Errorf("%q is no flag; a benchmark's name goes first", flags.Arg(0))
	case o.rounds < 1:
		return errors.New("-rounds must be at least 1")
	}
	return benchmark(ctx, o)
}

func outputFlag(flags *flag.FlagSet) *string {
	return flags.String("out", "bin/bench/results", "write the report to this `path` plus .json, .md and .svg")
}

func renderSaved(flags *flag.FlagSet, args []string) error {
	out := outputFlag(flags)
	_ = flags.Parse(args) // It exits on an error.
	if flags.NArg() == 0 {
		return errors.New("name the JSON files of one or more runs, after the flags")
	}
	report, err := results.Load(flags.Args()...)
	if err != nil {
		return err
	}
	fmt.Print(report.Markdown())
	return report.Save(*out)
}
