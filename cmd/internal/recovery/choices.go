package recovery

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/catalogbackup"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// Choices say, by a cluster's name, where it is now: at a URL, or as one of these words has it.
type Choices map[string]string

// The choices that are not URLs.
const (
	Same     = "same"     // It is where the catalog says.
	Skip     = "skip"     // It is down, and will be back.
	Embedded = "embedded" // For a default cluster that was an existing server.
)

// DefaultCluster is the name by which Choices know the cluster of --cluster-url.
const DefaultCluster = "default"

func (c Choices) skipped() (names []string) {
	for name, choice := range c {
		if choice == Skip {
			names = append(names, name)
		}
	}
	return names
}

func (c Choices) checkSpare() error {
	for name, choice := range c {
		if choice == Same {
			return fmt.Errorf("a rehearsal must not use the real cluster %.80q, where it would change and delete branches: give the URL of an empty server, or skip", name)
		}
	}
	return nil
}

// cover wants a choice for each cluster, so that a restore never reaches one without being told to.
func (c Choices) cover(label catalogbackup.Label, clusterURL string) (problems error) {
	for _, name := range label.Clusters {
		if c[name] == "" {
			problems = errors.Join(problems, fmt.Errorf(
				"say where the cluster %s is: --cluster %[1]s=same if it has survived, --cluster %[1]s=URL for a new server, or --cluster %[1]s=skip while it is down", name))
		}
	}
	if label.ExternalDefault && clusterURL == "" && c[DefaultCluster] != Embedded {
		problems = errors.Join(problems, errors.New(
			"the default cluster was an existing server: give --cluster-url, or --cluster default=embedded to rebuild its branches in the data folder"))
	}
	return errors.Join(problems, c.within(label.Clusters))
}

func (c Choices) within(names []string) error {
	for name := range c {
		if name != DefaultCluster && !slices.Contains(names, name) {
			return fmt.Errorf("--cluster: the catalog has no cluster %.80q, only %s", name, someOf(append([]string{DefaultCluster}, names...)))
		}
	}
	return nil
}

// completeDeletions ends those in skipped clusters in the catalog alone, so that no worker takes them up when the cluster is back.
func (s *installation) completeDeletions(ctx context.Context, choices Choices) error {
	all, err := s.queries.ListClusters(ctx)
	if err != nil {
		return err
	}
	for _, c := range all {
		if choices[c.Name] != Skip {
			continue
		}
		var databases []string
		err := catalog.InTx(ctx, s.catalog, func(tx catalog.Tx) (err error) {
			databases, err = completeDeletionsIn(ctx, tx, c.ID)
			return err
		})
		if err != nil {
			return err
		}
		if len(databases) > 0 {
			s.say("These deletions in the skipped cluster %s were under way, and count as done. A database that is still there stays, for its admin to drop: %s",
				c.Name, someOf(databases))
		}
	}
	return nil
}

func completeDeletionsIn(ctx context.Context, tx catalog.Tx, clusterID string) (databases []string, err error) {
	branches, err := tx.ListCondemnedBranchesOfCluster(ctx, clusterID)
	if err != nil {
		return nil, err
	}
	for _, b := range branches {
		if err := errors.Join(tx.MarkBranchDeleted(ctx, b.ID), tx.MarkBranchClean(ctx, b.ID)); err != nil {
			return nil, err
		}
		databases = append(databases, b.DatabaseName)
	}
	projects, err := tx.ListCondemnedProjectsOfCluster(ctx, clusterID)
	if err != nil {
		return nil, err
	}
	for _, p := range projects {
		if err := completeProjectDeletion(ctx, tx, p); err != nil {
			return nil, err
		}
	}
	unfinished, err := tx.ListJobsOnDeletedOfCluster(ctx, clusterID)
	if err != nil {
		return nil, err
	}
	for _, job := range unfinished {
		if _, err := tx.StartJob(ctx, job.ID); err != nil {
			return nil, err
		}
		if jobs.Is[jobs.DeleteBranch](job) || jobs.Is[jobs.DeleteProject](job) {
			err = tx.CompleteJob(ctx, job.ID)
		} else { // A creation that the deletion has overtaken, whose undo would drop the database.
			err = tx.FailJob(ctx, jobs.InvalidState, interruption, job.ID)
		}
		if err != nil {
			return nil, err
		}
	}
	return databases, nil
}

// completeProjectDeletion leaves the archives to the worker's sweep.
func completeProjectDeletion(ctx context.Context, tx catalog.Tx, p db.Project) error {
	backups, err := tx.MarkAllBackupsDeleting(ctx, p.ID)
	if err != nil {
		return err
	}
	for _, backup := range backups {
		if err := errors.Join(tx.MarkBackupDeleted(ctx, backup.ID), tx.SetBackupCleanup(ctx, backup.Store != nil, backup.ID)); err != nil {
			return err
		}
	}
	event := audit.ProjectDeleted{AppKey: p.AppKey, Env: p.Env}
	return errors.Join(audit.Record(ctx, tx, audit.System(), audit.Subject{ProjectID: p.ID}, event), tx.MarkProjectDeleted(ctx, p.ID))
}
