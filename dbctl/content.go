package dbctl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"time"

	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/db"
)

const (
	schemaCopyTimeout = 5 * time.Minute

	// releaseWindow is how long gateways keep no idle backends of a branch, once asked.
	releaseWindow = 3 * time.Second
)

func takesData(job db.Job) bool { return job.Copy != nil && *job.Copy == catalog.DataCopy }

// inheritedSettings are those that come with the job's content. They are never nil.
func (s subject) inheritedSettings() db.Settings {
	settings := db.Settings{}
	maps.Copy(settings, s.source.PgSettings)
	maps.Copy(settings, s.backup.PgSettings)
	return settings
}

// copyContent gives the job's branch the content of its backup or of its source, and returns the warnings.
// req says whether that replaces a database.
func (w *Worker) copyContent(ctx context.Context, s subject, req pgcopy.Request) ([]string, error) {
	req.Project, req.Source, req.Target = s.roles, databaseOf(s.source), databaseOf(s.branch)
	var fills []string
	hasRows := s.job.BackupID != nil || takesData(s.job)
	if hasRows {
		fills = append(fills, w.spoolDir)
	}
	if s.site.Default && (hasRows || s.branch.Status == catalog.Creating) { // A reset to the schema alone frees space.
		fills = append(fills, w.clusterDir)
	}
	var result pgcopy.Result
	err := w.supervise(ctx, s, fills, func(ctx context.Context, report func(pgcopy.Progress)) (err error) {
		req.SpoolDir, req.Progress = w.spoolDir, report
		switch {
		case s.job.BackupID != nil:
			result, err = w.restoreArchive(ctx, s, req)
		case takesData(s.job):
			req.Release = w.releaseBackendsOf(s.source)
			result, err = pgcopy.Data(ctx, s.cluster.Cluster, s.cluster.Cluster, req)
		default:
			req.CopyTables, req.Keep = s.project.CopyTables, s.site.blueprints.add
			result, err = pgcopy.Schema(ctx, s.cluster.Cluster, s.cluster.Cluster, req)
		}
		return err
	})
	return allStorable(result.Warnings), err
}

// restoreArchive touches the cluster only after it has checked the whole archive.
func (w *Worker) restoreArchive(ctx context.Context, s subject, req pgcopy.Request) (pgcopy.Result, error) {
	if s.backup.Manifest == nil {
		return pgcopy.Result{}, fmt.Errorf("backup %s is %s", s.backup.ID, s.backup.Status)
	}
	size := *s.backup.SizeBytes
	req.Progress(pgcopy.Progress{Step: stepFetch, Expected: size})
	archive, err := w.fetchArchive(ctx, s.backup, &fetchProgress{expected: size, report: req.Progress})
	if err != nil {
		return pgcopy.Result{}, err
	}
	defer archive.Close()
	req.Settings = s.inheritedSettings()
	return pgcopy.Restore(ctx, s.cluster.Cluster, req, archive, s.backup.Manifest)
}

// fetchArchive records whether the archive was found whole.
func (w *Worker) fetchArchive(ctx context.Context, backup db.Backup, progress io.Writer) (*os.File, error) {
	archive, err := w.backups.Fetch(ctx, backupstore.ArchiveOf(backup), w.spoolDir, progress)
	if err != nil {
		return nil, fmt.Errorf("read backup %s: %w", backup.ID, errors.Join(err, backupstore.RecordDamage(ctx, w.catalog, backup, err)))
	}
	if err := w.queries.MarkBackupWhole(ctx, backup.ID); err != nil {
		return nil, errors.Join(err, archive.Close())
	}
	return archive, nil
}

func (w *Worker) releaseBackendsOf(branch db.Branch) func(context.Context) error {
	return func(ctx context.Context) error {
		return w.inProject(ctx, branch.ProjectID, func(tx catalog.Tx, _ db.Project) error {
			return tx.ReleaseBackends(ctx, releaseWindow.Seconds(), branch.ID)
		})
	}
}

func allStorable(texts []string) []string {
	for i, text := range texts {
		texts[i] = storable(text)
	}
	return texts
}
