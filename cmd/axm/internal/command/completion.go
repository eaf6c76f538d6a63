package command

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

// completionTimeout keeps a server that is down from freezing the shell.
const completionTimeout = 5 * time.Second

func completeFlag(cmd *cobra.Command, name string, complete cobra.CompletionFunc) {
	if err := cmd.RegisterFlagCompletionFunc(name, complete); err != nil {
		panic(err) // The flag is misspelt.
	}
}

// completeNoFiles keeps shells from offering file names where a command has no completion of its own.
func completeNoFiles(cmd *cobra.Command) {
	if cmd.ValidArgsFunction == nil && cmd.ValidArgs == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	for _, child := range cmd.Commands() {
		completeNoFiles(child)
	}
}

// firstArgument applies complete to a command's first argument only.
func firstArgument(complete cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return complete(cmd, args, typed)
	}
}

// offer completes with the names that list finds, and with none if anything fails.
func (a *app) offer(cmd *cobra.Command, typed string, list func(context.Context) []string) (offers []string, _ cobra.ShellCompDirective) {
	ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
	defer cancel()
	if a.connect() == nil {
		for _, name := range list(ctx) {
			if strings.HasPrefix(name, typed) {
				offers = append(offers, render.Line(name))
			}
		}
	}
	return offers, cobra.ShellCompDirectiveNoFileComp
}

func (a *app) completeProjects(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.offer(cmd, typed, a.projectNames)
}

func (a *app) projectNames(ctx context.Context) (found []string) {
	projects, _ := client.List[client.Project](ctx, a.api, client.Path("projects"), nil)
	for _, project := range projects {
		found = append(found, project.FullName())
	}
	return found
}

func (a *app) branchFlag(cmd *cobra.Command, into *string, name, usage string) {
	cmd.Flags().StringVar(into, name, "", usage)
	completeFlag(cmd, name, a.completeBranches)
}

func (a *app) completeBranches(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.offer(cmd, typed, func(ctx context.Context) (found []string) {
		prefix := typed[:strings.LastIndexByte(typed, '/')+1]
		project, err := a.project(ctx, strings.TrimSuffix(prefix, "/"))
		if err != nil || strings.Count(prefix, "/") == 1 {
			return a.projectNames(ctx)
		}
		branches, _ := a.branches(ctx, project.ID)
		for _, branch := range branches {
			found = append(found, prefix+branch.Slug)
		}
		return found
	})
}
