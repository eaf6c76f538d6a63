package main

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

	"axiomdb/internal/demo"
	"axiomdb/internal/platform"
)

// echoWindow is how soon after a signal another one counts as the same. On
// Ctrl-C a wrapper such as sudo or make may pass on a copy of what the terminal sent us too.
const echoWindow = 200 * time.Millisecond

func newServeCommand() *cobra.Command {
	var flags serveFlags
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the gateway, the API and the worker",
		Long: `Run the gateway, the API and the worker, by default on an embedded PostgreSQL cluster.

Every flag has a twin in the environment: --data-dir is AXIOMDB_DATA_DIR. The flag wins.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := applyEnvironment(cmd.Flags(), os.Getenv); err != nil {
				return err
			}
			config, err := flags.config(cmd.Flags(), cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			return serve(config, flags.demo, cmd.OutOrStdout())
		},
	}
	flags.declare(cmd.Flags())
	return cmd
}

func serve(config platform.Config, withDemo bool, out io.Writer) error {
	config.Version = version
	stop, hurry, release := watchSignals(config.Logger)
	defer release()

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
	select {
	case <-stop.Done():
		config.Logger.Info("stopping once open transactions end; a second signal stops at once")
		if withDemo {
			_, _ = fmt.Fprintln(out, "\nStopping once open transactions end. Ctrl-C again stops at once.")
		}
	case <-running.Failed():
	}
	if err := running.Stop(hurry); err != nil {
		return err
	}
	config.Logger.Info("stopped")
	return nil
}

// watchSignals ends stop at the first signal to quit, and hurry at the second.
func watchSignals(logger *slog.Logger) (stop, hurry context.Context, release func()) {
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
