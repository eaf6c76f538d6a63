package command

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
	"axiomdb/internal/names"
)

type backup struct {
	client.Original
	ID         string    `json:"id"`
	ProjectID  string    `json:"project_id"`
	BranchSlug string    `json:"branch_slug"`
	Kind       string    `json:"kind"`
	Status     string    `json:"status"`
	SizeBytes  *int64    `json:"size_bytes"`
	SHA256     string    `json:"sha256"`
	Failure    string    `json:"failure"`
	Warnings   []string  `json:"warnings"`
	CreatedAt  time.Time `json:"created_at"`
	ExpiresAt  time.Time `json:"expires_at"`

	VerifiedAt   time.Time `json:"verified_at"`
	Verification string    `json:"verification"`
}

// verified says when a trial last restored the backup, and how much of it.
func (b backup) verified() string {
	switch {
	case b.VerifiedAt.IsZero():
		return "-"
	case b.Verification == "schema":
		return render.Time(b.VerifiedAt).Text + ", schema only"
	}
	return render.Time(b.VerifiedAt).Text
}

func (b backup) String() string {
	return b.ID + " (of " + b.BranchSlug + ", taken " + render.Time(b.CreatedAt).Text + ")"
}

func (a *app) backupsCommand() *cobra.Command {
	cmd := group("backups", "Take, download and restore backups", []string{"backup"},
		a.backupsCreateCommand(), a.backupsListCommand(), a.backupsGetCommand(), a.backupsDownloadCommand(),
		a.backupsRestoreCommand(), a.backupsDeleteCommand())
	cmd.Long = cmd.Short + ".\n\nA BACKUP is an id or, except for delete, a branch: its newest available backup."
	return cmd
}

// backup finds one by its id, or the newest available one of a branch.
func (a *app) backup(ctx context.Context, name string) (backup, error) {
	if strings.HasPrefix(name, string(names.BackupID)) && !strings.Contains(name, "/") {
		return client.Get[backup](ctx, a.api, client.Path("backups", name))
	}
	branch, err := a.branch(ctx, name)
	if err != nil {
		return backup{}, err
	}
	newest, _, err := client.ListFirst[backup](ctx, a.api, client.Path("branches", branch.ID, "backups"), filter("status", "available"), 1)
	if err != nil {
		return backup{}, err
	}
	return theOne(newest, "available backup of "+branch.FullName(), "axm backups list")
}

func (a *app) completeBackups(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.offer(cmd, typed, func(ctx context.Context) (found []string) {
		project, _ := a.project(ctx, "")
		backups, _ := client.List[backup](ctx, a.api, client.Path("projects", project.ID, "backups"), nil)
		for _, backup := range backups {
			found = append(found, backup.ID)
		}
		return found
	})
}

func (a *app) backupsCreateCommand() *cobra.Command {
	var expiresIn string
	cmd := &cobra.Command{
		Use:   "create [BRANCH]",
		Short: "Back up a branch, by default main, and print the backup's id",
		Args:  arguments(0, 1), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(func(ctx context.Context, branch client.Branch, _ []string) error {
			body := client.Fields{}
			setText(body, "expires_in", expiresIn)
			made, err := perform[backup](ctx, a, http.MethodPost, client.Path("branches", branch.ID, "backups"), body, "backups", "Backing up "+branch.Slug)
			if err != nil {
				return err
			}
			return a.out.Result(made, func() {
				a.out.Done("Backed up %s (%s).", branch.FullName(), render.OptionalBytes(made.SizeBytes).Text)
				a.out.Println(made.ID)
			})
		}),
	}
	durationFlag(cmd, &expiresIn, "expires-in", "how long to keep it, such as 30d (default until it is deleted)")
	return cmd
}

func (a *app) backupsListCommand() *cobra.Command {
	var kind, status string
	cmd := &cobra.Command{
		Use: "list [BRANCH]", Aliases: []string{"ls"},
		Short: "List the project's backups or one branch's, newest first",
		Args:  arguments(0, 1), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.online(func(ctx context.Context, args []string) error {
			path, err := a.backupsPath(ctx, first(args))
			if err != nil {
				return err
			}
			backups, err := client.List[backup](ctx, a.api, path, filter("kind", kind, "status", status))
			if err != nil {
				return err
			}
			header := []string{"ID", "BRANCH", "KIND", "STATUS", "SIZE", "TAKEN", "EXPIRES", "VERIFIED"}
			return render.List(a.out, backups, "No backups found. Take one with `axm backups create`.", header, func(b backup) render.Row {
				return render.Row{render.Name(b.ID), b.BranchSlug, b.Kind, render.Status(b.Status), render.OptionalBytes(b.SizeBytes), render.Time(b.CreatedAt), render.Expiry(b.ExpiresAt), b.verified()}
			})
		}),
	}
	enumFlag(cmd, &kind, "kind", "only this kind", "scheduled", "manual", "before_restore")
	enumFlag(cmd, &status, "status", "only those with this status", "creating", "available", "damaged", "failed", "deleting", "deleted")
	return cmd
}

func (a *app) backupsPath(ctx context.Context, branchName string) (string, error) {
	if branchName == "" {
		project, err := a.project(ctx, "")
		return client.Path("projects", project.ID, "backups"), err
	}
	branch, err := a.branch(ctx, branchName)
	return client.Path("branches", branch.ID, "backups"), err
}

// onBackup is online for a command whose only argument names a backup.
func (a *app) onBackup(run func(context.Context, backup) error) func(*cobra.Command, []string) error {
	return a.online(func(ctx context.Context, args []string) error {
		found, err := a.backup(ctx, args[0])
		if err != nil {
			return err
		}
		return run(ctx, found)
	})
}

func (a *app) backupsGetCommand() *cobra.Command {
	return &cobra.Command{
		Use: "get BACKUP", Aliases: []string{"show", "view"},
		Short: "Show a backup",
		Args:  arguments(1, 1), ValidArgsFunction: firstArgument(a.completeBackups),
		RunE: a.onBackup(func(_ context.Context, b backup) error {
			return a.out.Result(b, func() {
				a.out.Details(append([]render.Row{
					{"Backup", render.Name(b.ID)},
					{"Branch", b.BranchSlug},
					{"Kind", b.Kind},
					{"Status", render.Status(b.Status)},
					{"Failure", b.Failure},
					{"Size", render.OptionalBytes(b.SizeBytes)},
					{"SHA-256", b.SHA256},
					{"Taken", render.Clock(b.CreatedAt)},
					{"Verified", b.verified()},
					{"Expires", render.Expiry(b.ExpiresAt)},
				}, warningRows(b.Warnings)...)...)
			})
		}),
	}
}

func warningRows(warnings []string) (rows []render.Row) {
	for _, warning := range warnings {
		rows = append(rows, render.Row{"Warning", warning})
	}
	return rows
}

func (a *app) backupsDeleteCommand() *cobra.Command {
	return &cobra.Command{
		Use: "delete ID", Aliases: []string{"rm"},
		Short: "Delete a backup",
		Args:  arguments(1, 1), ValidArgsFunction: firstArgument(a.completeBackups),
		RunE: a.online(func(ctx context.Context, args []string) error {
			path := client.Path("backups", args[0])
			doomed, err := client.Get[backup](ctx, a.api, path)
			if err != nil {
				return err
			}
			if err := a.confirm(ctx, doomed.ID, "delete the backup %s, for good", doomed); err != nil {
				return err
			}
			if doomed, err = perform[backup](ctx, a, http.MethodDelete, path, nil, "backups", "Deleting "+doomed.ID); err != nil {
				return err
			}
			return a.out.Changed(doomed, "Deleted %s.", doomed)
		}),
	}
}
