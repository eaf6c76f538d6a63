package command

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/gitslug"
	"axiomdb/internal/names"
	"axiomdb/internal/pulse"
)

const (
	othersWorkPoll = 500 * time.Millisecond
	// othersWorkTimeout is how long a copy may take by default.
	othersWorkTimeout = 2 * time.Hour
)

// branchChoice is a branch that the user must name, by an argument or by --from-git.
// It never falls back on main: tests and migrations would run on the real data.
type branchChoice struct {
	name    string
	fromGit bool
}

func (c *branchChoice) addFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&c.fromGit, "from-git", false, "take the branch's name from the git branch")
}

// take is the Args of a command whose only argument is the branch.
func (c *branchChoice) take(cmd *cobra.Command, args []string) error {
	if err := arguments(0, 1)(cmd, args); err != nil {
		return err
	}
	switch c.name = first(args); {
	case c.name == "" && !c.fromGit:
		return fmt.Errorf("name a branch, or pass --from-git: %s %s", cmd.Parent().CommandPath(), cmd.Use)
	case c.name != "" && c.fromGit:
		return fmt.Errorf("%q and --from-git both name a branch: leave one out", c.name)
	}
	return nil
}

// locate returns where the branch is, or would be.
func (a *app) locate(ctx context.Context, choice branchChoice) (project client.Project, slug string, err error) {
	projectName, slug, err := splitBranch(choice.name)
	if err != nil {
		return project, "", err
	}
	if project, err = a.project(ctx, projectName); err != nil || !choice.fromGit {
		return project, slug, err
	}
	gitBranch, err := gitslug.Current(ctx)
	if err != nil {
		return project, "", usagef("--from-git finds no git branch: %w", err).withHint("Check out a git branch, or give a name in place of --from-git.")
	}
	slug, err = gitslug.Slug(gitBranch, names.Project{AppKey: project.AppKey, Env: project.Env})
	return project, slug, err
}

func (a *app) chosenBranch(ctx context.Context, choice branchChoice) (client.Branch, error) {
	if !choice.fromGit {
		return a.branch(ctx, choice.name)
	}
	project, slug, err := a.locate(ctx, choice)
	if err != nil {
		return client.Branch{}, err
	}
	branch, err := a.branchBySlug(ctx, project, slug)
	if err == nil && branch.ID == "" {
		err = failf(exitNotFound, "%s %w %s, which would stand for this git branch", project.FullName(), errNoBranch, slug).
			withHint("Create it with `axm branches create --from-git`.")
	}
	return branch, err
}

// branchBySlug returns the zero Branch if there is none.
func (a *app) branchBySlug(ctx context.Context, project client.Project, slug string) (client.Branch, error) {
	found, err := client.List[client.Branch](ctx, a.api, client.Path("projects", project.ID, "branches"), filter("slug", strings.ToLower(slug)))
	if err != nil || len(found) == 0 {
		return client.Branch{}, err
	}
	return found[0], nil
}

// ensureBranch returns an active branch of that slug, whatever other jobs are doing to it meanwhile.
func (a *app) ensureBranch(ctx context.Context, project client.Project, slug string, options newBranch) (_ client.Branch, created bool, _ error) {
	show := a.out.Progress("Waiting for " + slug)
	for deadline := time.Now().Add(othersWorkTimeout); time.Now().Before(deadline); {
		branch, err := a.branchBySlug(ctx, project, slug)
		if err != nil {
			return branch, false, err
		}
		switch branch.Status {
		case "active":
			return branch, false, nil
		case "", "failed":
			if branch, err = a.createBranch(ctx, project, slug, options); !client.HasCode(err, "BRANCH_ALREADY_EXISTS") {
				return branch, true, err
			}
		case "expired":
			// INVALID_STATE says that its grace has just ended.
			if branch, err = a.revive(ctx, branch, options.expiry); !client.HasCode(err, "INVALID_STATE") {
				return branch, false, err
			}
		default:
			show(branch.Status, 0, 0)
		}
		if pulse.Sleep(ctx, othersWorkPoll) != nil {
			return branch, false, ctx.Err()
		}
	}
	return client.Branch{}, false, failf(exitConflict, "other work on %s has not ended in %s", slug, othersWorkTimeout).
		withHint("`axm branches get %s` shows its status.", slug)
}

func (a *app) revive(ctx context.Context, branch client.Branch, end expiry) (client.Branch, error) {
	body := client.Fields{}
	if end.addTo(body); len(body) > 0 {
		return client.Patch[client.Branch](ctx, a.api, client.Path("branches", branch.ID), body)
	}
	return client.Post[client.Branch](ctx, a.api, client.Path("branches", branch.ID, "extend"), body)
}
