// Package daemon is what the server programs have in common: their settings, and their life from start to signal.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/internal/demo"
	"axiomdb/cmd/internal/platform"
)

// Main runs a program's root command, and exits with status 1 if that fails.
func Main(root *cobra.Command) {
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see `%s --help`)", err, cmd.CommandPath())
	})
	if err := root.Execute(); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", root.Name(), err)
		os.Exit(1)
	}
}

// Command gives cmd, which has its name and description, the flags and the work of a program.
func Command(program platform.Program, version string, cmd *cobra.Command) *cobra.Command {
	flags := settings{Config: platform.Config{Program: program, Version: version}}
	flags.declare(cmd.Flags())
	cmd.Long += "\n\nEvery flag has an environment variable: --data-dir is AXIOMDB_DATA_DIR. The flag wins."
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := ApplyEnvironment(cmd.Flags(), os.Getenv); err != nil {
			return err
		}
		config, err := flags.config(cmd.Flags(), cmd.ErrOrStderr())
		if err != nil {
			return err
		}
		return run(config, flags.demo, cmd.OutOrStdout())
	}
	return cmd
}

func run(config platform.Config, withDemo bool, out io.Writer) error {
	stop, hurry, release := WatchSignals(config.Logger)
	defer release()
	replace := make(chan os.Signal, 1)
	signal.Notify(replace, syscall.SIGUSR2)

	running, err := platform.Start(stop, config)
	if err != nil {
		if stop.Err() != nil && errors.Is(err, context.Canceled) {
			return nil
		}
		return err
	}
	if withDemo {
		if err := demo.Run(stop, running.Access(), out); err != nil && stop.Err() == nil {
			return errors.Join(fmt.Errorf("set up the demo project: %w", err), running.Stop(hurry))
		}
	}
	for serving := true; serving; {
		select {
		case <-replace:
			if err := running.Replace(stop); err != nil {
				config.Logger.Error("not replaced; this process serves on", "error", err)
				continue
			}
		case <-stop.Done():
			config.Logger.Info("stopping once open transactions end; a second signal stops at once")
			if withDemo {
				_, _ = fmt.Fprintln(out, "\nStopping once open transactions end. Ctrl-C again stops at once.")
			}
		case <-running.Failed():
		}
		serving = false
	}
	if err := running.Stop(hurry); err != nil {
		return err
	}
	config.Logger.Info("stopped", "pid", os.Getpid())
	return nil
}

// echoWindow is how soon after a signal another one counts as the same. On
// Ctrl-C a wrapper such as sudo or make may pass on a copy of what the terminal sent us too.
const echoWindow = 200 * time.Millisecond

// WatchSignals ends stop at the first signal to quit, and hurry at the second.
func WatchSignals(logger *slog.Logger) (stop, hurry context.Context, release func()) {
	hurry, startHurry := context.WithCancel(context.Background())
	stop, startStop := context.WithCancel(hurry)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	// A closed terminal stops us too, unless we run under nohup.
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	// Otherwise the end of whoever reads our log, as in `axiomd serve | tee`, would kill us in the middle of stopping.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	done := make(chan struct{})
	go func() {
		defer close(done)
		var first time.Time
		for range signals {
			if first.IsZero() {
				first = time.Now()
				startStop()
			} else if time.Since(first) > echoWindow && hurry.Err() == nil {
				logger.Warn("stopping at once")
				startHurry()
			}
		}
	}()
	return stop, hurry, func() {
		signal.Ignore(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP) // A late one must not change the exit status.
		signal.Stop(signals)
		close(signals)
		<-done
		startStop()
		startHurry()
	}
}
