package command

import (
	"context"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
)

func (a *app) backupsRestoreCommand() *cobra.Command {
	var (
		slug, inPlace string
		end           expiry
	)
	cmd := &cobra.Command{
		Use:   "restore BACKUP",
		Short: "Restore a backup into a new branch, or over an existing one",
		Example: `  axm backups restore main --as yesterday
  axm backups restore bkp_5kq2m7x3vd4hn6ta --in-place main`,
		Args: arguments(1, 1), ValidArgsFunction: firstArgument(a.completeBackups),
		RunE: a.onBackup(func(ctx context.Context, source backup) error {
			if inPlace != "" {
				return a.restoreInPlace(ctx, source, inPlace)
			}
			body := client.Fields{"slug": slug}
			end.addTo(body)
			branch, err := perform[client.Branch](ctx, a, http.MethodPost, client.Path("backups", source.ID, "restore"), body, "branches", "Restoring into "+slug)
			if err != nil {
				return err
			}
			return a.out.Changed(branch, "Restored %s as %s, which %s.", source, branch.FullName(), expiryOf(branch))
		}),
	}
	cmd.Flags().StringVar(&slug, "as", "", "the `name` of the new branch")
	a.branchFlag(cmd, &inPlace, "in-place", "the `branch` whose content it replaces, which keeps its URLs")
	end.addFlags(cmd)
	requireOneOf(cmd, "as", "in-place")
	for _, other := range []string{"as", "lifespan", "expires"} {
		cmd.MarkFlagsMutuallyExclusive("in-place", other)
	}
	return cmd
}

func (a *app) restoreInPlace(ctx context.Context, source backup, branchName string) error {
	branch, err := a.branchIn(ctx, source.ProjectID, branchName)
	if err != nil {
		return err
	}
	if err := a.requireInChosenProject(ctx, branch, branchName); err != nil {
		return err
	}
	if err := a.confirm(ctx, branch.Slug, "replace everything in %s with the backup %s, and close its connections", branch.FullName(), source); err != nil {
		return err
	}
	restored, err := performAndRepeat[struct {
		client.Original
		PreviousBackupID string `json:"previous_backup_id"`
	}](ctx, a, client.Path("backups", source.ID, "restore"), client.Fields{"branch_id": branch.ID, "confirm": branch.Slug}, "Restoring "+branch.Slug)
	if err != nil {
		return err
	}
	return a.out.Result(restored, func() {
		a.out.Done("Restored %s into %s.", source, branch.FullName())
		if restored.PreviousBackupID != "" {
			a.out.Hint("The backup of what it held before is %s.", restored.PreviousBackupID)
		}
	})
}

// requireInChosenProject refuses a short name for a branch of another project than the current one.
// Whoever works in shop/dev and restores a backup of shop/prod into "main" does not mean to overwrite production.
func (a *app) requireInChosenProject(ctx context.Context, branch client.Branch, name string) error {
	if a.chosenProject() == "" || strings.Contains(name, "/") || isBranchID(name) {
		return nil
	}
	project, err := a.project(ctx, "")
	if err != nil || project.ID == branch.ProjectID {
		return err
	}
	return usagef("%s is a branch of %s here, but a backup of %s can be restored only in that project", name, project.FullName(), branch.ProjectName()).
		withHint("To overwrite %[1]s, write --in-place %[1]s.", branch.FullName())
}
