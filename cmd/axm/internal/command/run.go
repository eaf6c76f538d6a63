package command

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/child"
	"axiomdb/cmd/axm/internal/client"
	"axiomdb/internal/duration"
)

// launch is how run and psql come by the branch that their command uses.
type launch struct {
	branchChoice
	newBranch
	ephemeral, ifNotExists, allowCurrent bool
	leaseLength                          string
}

func (l *launch) addFlags(cmd *cobra.Command) {
	l.addFlag(cmd)
	cmd.Flags().BoolVar(&l.allowCurrent, "allow-current", false, "admit this address to the project until the command ends")
}

func (a *app) runCommand() *cobra.Command {
	var how launch
	cmd := &cobra.Command{
		Use:   "run [BRANCH] -- COMMAND...",
		Short: "Run a command with a branch's URLs, or with a branch of its own",
		Long: `Run a command with DATABASE_URL, DIRECT_URL, OWNER_POOLED_URL and the server's CA in
its environment, and exit with its status.

With --ephemeral it gets a new branch, which is deleted when it ends, even on Ctrl-C.`,
		Example: `  axm run --ephemeral -- npm test
  axm run add-coupons -- npx prisma migrate dev
  axm run --from-git --if-not-exists --allow-current -- npm test`,
		Args:              how.takeRun,
		ValidArgsFunction: firstArgument(a.completeBranches),
	}
	cmd.RunE = a.online(func(ctx context.Context, args []string) error {
		args = args[cmd.ArgsLenAtDash():]
		program, err := child.Find(args[0], args[1:]...)
		if err != nil {
			return startFailure(err)
		}
		return a.launch(ctx, "run", how, program, func(branch client.Branch, found access) error {
			program.Setenv("DATABASE_URL", found.applicationURL())
			program.Setenv("DIRECT_URL", found.DirectURL)
			program.Setenv(ownerPooledVariable, found.OwnerPooledURL)
			program.Setenv("AXIOMDB_BRANCH", branch.Slug)
			if found.nodeCAFile != "" {
				program.Setenv(nodeCAVariable, found.nodeCAFile)
			}
			if _, chosen := os.LookupEnv("PGSSLROOTCERT"); !chosen {
				program.Setenv("PGSSLROOTCERT", found.caFile)
			}
			return nil
		})
	})
	how.addFlags(cmd)
	how.newBranch.addFlags(a, cmd)
	cmd.Flags().BoolVar(&how.ephemeral, "ephemeral", false, "make a branch for this command alone")
	cmd.Flags().BoolVar(&how.ifNotExists, "if-not-exists", false, "create the branch if there is none, and keep it")
	durationFlag(cmd, &how.leaseLength, "lease", "how long the ephemeral branch and the rule outlive an axm that is killed (default 1h)")
	return cmd
}

// takeRun is the Args of run.
func (l *launch) takeRun(cmd *cobra.Command, args []string) error {
	dash := cmd.ArgsLenAtDash()
	if dash < 0 || dash == len(args) {
		return errors.New("put the command after --, as in: axm run --ephemeral -- npm test")
	}
	switch {
	case l.ephemeral && (dash > 0 || l.fromGit || l.ifNotExists):
		return errors.New("--ephemeral makes a new branch and names it: to say what it is a copy of, use --from")
	case l.ephemeral && l.expiry != expiry{}:
		return errors.New("an ephemeral branch ends with the command, so it takes no --lifespan or --expires")
	case l.ephemeral:
		return nil
	case dash == 0 && !l.fromGit:
		return errors.New("name a branch, or pass --ephemeral or --from-git")
	case !l.ifNotExists && l.newBranch != newBranch{}:
		return errors.New("--from, --copy, --lifespan and --expires describe a new branch: add --ephemeral or --if-not-exists")
	}
	return l.take(cmd, args[:dash])
}

// launch runs a program on a branch, once prepare has told it how to connect.
func (a *app) launch(ctx context.Context, name string, how launch, program *child.Command, prepare func(client.Branch, access) error) error {
	held := a.newLease(name)
	if how.leaseLength != "" {
		if held.length, _ = duration.ParseStrict(how.leaseLength); held.length < shortestLease || held.length > longestLease {
			return usagef("--lease must be from %s to %s", duration.Format(shortestLease), duration.Format(longestLease))
		}
	}
	var signals child.Signals
	if how.ephemeral || how.allowCurrent {
		signals = child.HoldSignals()
		defer held.release(ctx)
	}
	err := a.getReady(ctx, how, held, prepare)
	switch {
	case ctx.Err() != nil || len(signals) > 0:
		return context.Canceled
	case err != nil:
		return err
	case signals == nil: // With nothing to clean up, the command is best off without us.
		return startFailure(program.Become())
	}
	defer held.keep(ctx)()
	status, err := program.Run(signals)
	if err != nil {
		return startFailure(err)
	}
	return silentExitError(status)
}

func (a *app) getReady(ctx context.Context, how launch, held *lease, prepare func(client.Branch, access) error) error {
	branch, created, err := a.branchFor(ctx, how, held)
	if err != nil {
		return err
	}
	if created {
		a.out.Done("Created %s.", branch.FullName())
	}
	a.out.EndProgress()
	found, err := a.accessTo(ctx, branch)
	if err != nil {
		return err
	}
	if err := prepare(branch, found); err != nil || !how.allowCurrent {
		return err
	}
	if err := held.admit(ctx, branch.ProjectID, found.Credentials); err != nil {
		return fmt.Errorf("--allow-current: %w", err)
	}
	return nil
}

func (a *app) branchFor(ctx context.Context, how launch, held *lease) (branch client.Branch, created bool, err error) {
	switch {
	case how.ephemeral:
		branch, err = held.makeBranch(ctx, how.newBranch)
		return branch, true, err
	case how.ifNotExists:
		project, slug, err := a.locate(ctx, how.branchChoice)
		if err != nil {
			return branch, false, err
		}
		return a.ensureBranch(ctx, project, slug, how.newBranch)
	}
	branch, err = a.chosenBranch(ctx, how.branchChoice)
	return branch, false, err
}

func startFailure(err error) *exitError {
	if failure, ok := errors.AsType[*child.StartError](err); ok {
		return failf(failure.Status, "%w", err)
	}
	return failf(exitOther, "%w", err)
}
