package tasks

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"time"

	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/dbctl/internal/runner"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

const (
	schemaCopyTimeout = 5 * time.Minute

	// releaseWindow is how long gateways keep no idle backends of a branch, once asked.
	releaseWindow = 3 * time.Second
)

// copyTask is what the tasks that fill a branch have in common.
func copyTask(content jobs.Content) runner.Task {
	task := runner.Task{Timeout: schemaCopyTimeout, Copies: true}
	if content.Copy.HasRows() {
		task.Class = runner.Rows
	}
	return task
}

// origin is a job's content with the row that it names. The other is zero.
type origin struct {
	jobs.Content
	source db.Branch
	backup db.Backup
}

func (t *Tasks) readOrigin(ctx context.Context, content jobs.Content) (o origin, err error) {
	if o.Content = content; o.BackupID != "" {
		o.backup, err = t.DB.GetBackup(ctx, o.BackupID)
	} else {
		o.source, err = t.DB.GetBranch(ctx, o.SourceBranchID)
	}
	if err != nil && !catalog.IsNotFound(err) { // A swap that has happened must be recorded, even if its source has been purged.
		return o, fmt.Errorf("read what to copy: %w", err)
	}
	return o, nil
}

// settings are those that come with the content. They are never nil.
func (o origin) settings() db.Settings {
	settings := db.Settings{}
	maps.Copy(settings, o.source.PgSettings)
	maps.Copy(settings, o.backup.PgSettings)
	return settings
}

// fill gets the content ready, has build create or replace the attempt's branch with it, and returns the warnings.
// It touches no server before it has checked the whole of an archive.
func (t *Tasks) fill(ctx context.Context, a runner.Attempt, from origin, build func(context.Context, hosting.Content) ([]string, error)) (warnings []string, err error) {
	var fills []string
	if from.Copy.HasRows() {
		fills = append(fills, t.Archives.SpoolDir)
	}
	if from.Copy.HasRows() || a.Branch.Status == catalog.Creating { // A reset to the schema alone frees space.
		fills = append(fills, a.Host.Dir())
	}
	err = a.Supervise(ctx, fills, func(ctx context.Context, report func(pgcopy.Progress)) (err error) {
		content := hosting.Content{SpoolDir: t.Archives.SpoolDir, Progress: report}
		if from.BackupID != "" {
			if content.Archive, err = t.Archives.Fetch(ctx, from.backup, report); err != nil {
				return err
			}
			defer content.Archive.Close()
			content.Manifest, content.Settings = from.backup.Manifest, from.settings()
			warnings, err = build(ctx, content)
			return err
		}
		content.Source, content.Copy, content.CopyTables = hosting.BranchOf(a.Roles, from.source), from.Copy, a.Project.CopyTables
		content.Release = t.releaseBackendsOf(from.source)
		return a.On(ctx, cmp.Or(from.source.ServerID, a.Branch.ServerID), func(ctx context.Context, h hosting.Hosting) (err error) {
			content.SourceHosting = h
			warnings, err = build(ctx, content)
			return err
		})
	})
	return catalog.AllStorable(warnings), err
}

func (t *Tasks) releaseBackendsOf(branch db.Branch) func(context.Context) error {
	return func(ctx context.Context) error {
		return t.DB.InProject(ctx, branch.ProjectID, func(tx catalog.Tx, _ db.Project) error {
			return tx.ReleaseBackends(ctx, releaseWindow.Seconds(), branch.ID)
		})
	}
}
