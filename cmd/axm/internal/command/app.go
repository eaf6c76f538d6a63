package command

import (
	"context"
	"errors"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/config"
	"axiomdb/cmd/axm/internal/render"
)

// app is one run of axm.
type app struct {
	version string
	out     *render.Printer

	projectFlag, urlFlag string
	yes                  bool

	// started is set once the command line has been understood.
	started bool

	// Set by connect.
	target config.Target
	api    *client.Client
}

// action is what a command does once a.api is ready. ctx ends at SIGINT or SIGTERM.
type action func(ctx context.Context, args []string) error

// online returns the RunE of a command that calls the API.
func (a *app) online(run action) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if err := a.connect(); err != nil {
			return err
		}
		return run(cmd.Context(), args)
	}
}

// onProject is online for a command about the current project.
func (a *app) onProject(run func(ctx context.Context, project client.Project, args []string) error) func(*cobra.Command, []string) error {
	return a.online(func(ctx context.Context, args []string) error {
		project, err := a.project(ctx, "")
		if err != nil {
			return err
		}
		return run(ctx, project, args)
	})
}

// onNamedProject is onProject for a command whose only argument may name another project.
func (a *app) onNamedProject(run func(ctx context.Context, project client.Project) error) func(*cobra.Command, []string) error {
	return a.online(func(ctx context.Context, args []string) error {
		project, err := a.project(ctx, first(args))
		if err != nil {
			return err
		}
		return run(ctx, project)
	})
}

// onBranch is online for a command whose first argument names a branch: main, if it is left out. run gets the others.
func (a *app) onBranch(run func(ctx context.Context, branch client.Branch, rest []string) error) func(*cobra.Command, []string) error {
	return a.online(func(ctx context.Context, args []string) error {
		branch, err := a.branch(ctx, first(args))
		if err != nil {
			return err
		}
		return run(ctx, branch, args[min(1, len(args)):])
	})
}

// onBranchThen is onBranch for a command with a second argument, which people give alone by mistake.
func (a *app) onBranchThen(run func(ctx context.Context, branch client.Branch, rest []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := a.onBranch(run)(cmd, args)
		if len(args) == 1 && (errors.Is(err, errNoBranch) || errors.Is(err, errNotABranchName)) {
			failure := a.explain(err)
			return failure.withHint("The branch comes first: axm %s. %s", cmd.Use, failure.hint)
		}
		return err
	}
}

// isBlank reports a variable that is set to nothing, as CI sets a secret that a job may not have.
// What axm has saved must not stand in for it.
func isBlank(variable string) bool {
	value, set := os.LookupEnv(variable)
	return set && strings.TrimSpace(value) == ""
}

func (a *app) connect() (err error) {
	if a.urlFlag == "" && isBlank("AXIOMDB_URL") {
		return usagef("AXIOMDB_URL is set, but empty").withHint("Give it the server's address, or unset it to use your login.")
	}
	if isBlank("AXIOMDB_TOKEN") {
		return failf(exitAuth, "AXIOMDB_TOKEN is set, but empty").
			withHint("Give it a token, or unset it to use your login. In CI, jobs of forks and of Dependabot get no secrets.")
	}
	if a.target, err = config.Resolve(a.urlFlag); err != nil {
		return err
	}
	if text := os.Getenv("AXIOMDB_TOKEN"); text != "" {
		a.target.TokenSource = config.FromEnvironment
		if a.target.Token, err = config.ParseToken(text); err != nil {
			return failf(exitAuth, "AXIOMDB_TOKEN: %w", err)
		}
	}
	if a.target.Token == "" {
		return failf(exitAuth, "you are not logged in to %s", a.target.URL).withHint("Run `axm login %s`, or set AXIOMDB_TOKEN.", a.target.URL)
	}
	a.openClient()
	return nil
}

func (a *app) openClient() {
	a.target.UserAgent = "axm/" + a.version
	a.target.OnRetry = func(cause error, pause time.Duration) {
		if pause >= time.Second {
			a.out.Hint("Trying again in %s: %v", pause, cause)
		}
	}
	a.api = client.New(a.target.Config)
}

func first(args []string) string {
	if len(args) == 0 {
		return ""
	}
	return args[0]
}
