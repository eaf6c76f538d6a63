package command

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/dotenv"
)

const allowForAnHourUsage = "also admit this address to the project for an hour"

func (a *app) envCommand() *cobra.Command {
	var choice branchChoice
	var file string
	var export, allowCurrent bool
	cmd := &cobra.Command{
		Use:   "env BRANCH",
		Short: "Print a branch's DATABASE_URL, DIRECT_URL and OWNER_POOLED_URL, or put them in a .env file",
		Example: `  axm env add-coupons --write .env
  eval "$(axm env --from-git --export)"`,
		Args:              choice.take,
		ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.online(func(ctx context.Context, _ []string) error {
			branch, err := a.chosenBranch(ctx, choice)
			if err != nil {
				return err
			}
			found, err := a.accessTo(ctx, branch)
			if err == nil && allowCurrent {
				err = a.allowForAWhile(ctx, "env", branch.ProjectID, found.Credentials)
			}
			if err != nil {
				return err
			}
			if found.DirectURL == "" && !export {
				a.out.Warn("this token may not have DIRECT_URL or OWNER_POOLED_URL, so those that were set before still lead where they did")
			}
			if file != "" {
				err = a.writeEnv(ctx, file, branch, found)
			} else {
				err = a.printEnv(branch, found, export)
			}
			if err == nil && !export && found.nodeCAFile != "" && found.nodeCAFile != os.Getenv(nodeCAVariable) {
				a.out.Hint("For Node.js to trust the server's CA, put this in your shell's profile (in .env it has no effect):")
				a.out.Hint("  %s", exportLine(nodeCAVariable, found.nodeCAFile))
			}
			return err
		}),
	}
	choice.addFlag(cmd)
	cmd.Flags().StringVar(&file, "write", "", "update the variables in this `file`, and keep the rest of it")
	cmd.Flags().BoolVar(&export, "export", false, "print commands for a shell's eval, which also set "+nodeCAVariable)
	cmd.Flags().BoolVar(&allowCurrent, "allow-current", false, allowForAnHourUsage)
	cmd.MarkFlagsMutuallyExclusive("write", "export")
	return cmd
}

func (a access) variables() []dotenv.Variable {
	variables := []dotenv.Variable{{Name: "DATABASE_URL", Value: a.applicationURL()}}
	if a.DirectURL != "" {
		variables = append(variables, dotenv.Variable{Name: "DIRECT_URL", Value: a.DirectURL})
	}
	if a.OwnerPooledURL != "" {
		variables = append(variables, dotenv.Variable{Name: ownerPooledVariable, Value: a.OwnerPooledURL})
	}
	return variables
}

func exportLine(name, value string) string {
	return "export " + name + "='" + strings.ReplaceAll(value, "'", `'\''`) + "'"
}

func (a *app) printEnv(branch client.Branch, found access, export bool) error {
	var lines []string
	for _, variable := range found.variables() {
		line, err := variable.Line()
		if err != nil {
			return err
		}
		if export {
			line = exportLine(variable.Name, variable.Value)
		}
		lines = append(lines, line)
	}
	if export && found.DirectURL == "" {
		lines = append(lines, "unset DIRECT_URL", "unset "+ownerPooledVariable) // Migrations would go to the branch of an earlier eval.
	}
	if export && found.nodeCAFile != "" {
		lines = append(lines, exportLine(nodeCAVariable, found.nodeCAFile))
	}
	result := client.Fields{"branch_id": branch.ID, "database_url": found.applicationURL()}
	setText(result, "direct_url", found.DirectURL)
	setText(result, "owner_pooled_url", found.OwnerPooledURL)
	setText(result, "ca_file", found.nodeCAFile)
	return a.out.Result(result, func() {
		for _, line := range lines {
			a.out.Println(line)
		}
	})
}

func (a *app) writeEnv(ctx context.Context, file string, branch client.Branch, found access) error {
	outcome, err := dotenv.Update(file, found.variables())
	if err != nil {
		return err
	}
	if outcome.Wide {
		a.out.Warn("%s is UTF-16 or UTF-32, which few programs read: save it as UTF-8", file)
	}
	if gitWouldCommit(ctx, file) {
		a.out.Warn("%s holds passwords, and git does not ignore it: add it to .gitignore", file)
	}
	result := client.Fields{"branch_id": branch.ID, "file": file, "changed": outcome.Changed}
	setText(result, "ca_file", found.nodeCAFile)
	if !outcome.Changed {
		return a.out.Changed(result, "%s has the URLs of %s already.", file, branch.FullName())
	}
	return a.out.Changed(result, "Wrote the URLs of %s to %s.", branch.FullName(), file)
}

func gitWouldCommit(ctx context.Context, file string) bool {
	check := exec.CommandContext(ctx, "git", "check-ignore", "--quiet", "--", filepath.Base(file))
	check.Dir = filepath.Dir(file)
	exit, ok := errors.AsType[*exec.ExitError](check.Run())
	return ok && exit.ExitCode() == 1 // Outside a repository it is 128.
}
