package recovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

const (
	// reprieve is the least time that a branch has left. It may have been extended after the catalog's backup.
	reprieve = 24 * time.Hour

	interruption     = "the platform was restored from a backup that was taken during this work"
	unseenCreation   = "its creation was under way when the platform was restored without its server: if it has no database, `axiomd restore --keep-catalog` makes one"
	failedBackupDays = 7
)

// reconcile makes a loaded catalog agree with the stores, and safe for clusters that have lived on without it.
func (s *installation) reconcile(ctx context.Context, choices Choices) error {
	files, err := s.store.ListEverywhere(ctx, "")
	if err != nil {
		return err
	}
	if err := s.matchArchives(ctx, files); err != nil {
		return fmt.Errorf("match the stores' archives with the catalog: %w", err)
	}
	if err := catalog.InTx(ctx, s.catalog, func(tx catalog.Tx) error { return abandonWork(ctx, tx) }); err != nil {
		return fmt.Errorf("end the jobs that were under way: %w", err)
	}
	if err := s.completeDeletions(ctx, choices); err != nil {
		return fmt.Errorf("end the deletions in skipped clusters: %w", err)
	}
	extended, err := s.queries.ReprieveBranches(ctx, reprieve.Seconds())
	if extended > 0 {
		s.say("Branches that were about to expire, and now have 24 hours: %d", extended)
	}
	return err
}

// matchArchives follows archives that were copied to another store, and adopts those that are newer than the catalog.
func (s *installation) matchArchives(ctx context.Context, files []backupstore.Location) error {
	locations := map[string][]backupstore.Location{}
	for _, at := range files {
		if _, id, isArchive := at.IDs(); isArchive {
			locations[id] = append(locations[id], at)
		}
	}
	known, err := s.queries.ListBackupPlaces(ctx)
	if err != nil {
		return err
	}
	for _, backup := range known {
		found := locations[backup.ID]
		if backup.Status == catalog.Creating || len(found) == 0 {
			continue
		}
		delete(locations, backup.ID)
		if backup.Store == nil || !slices.Contains(found, backupstore.Location{Store: *backup.Store, Key: *backup.StoreKey}) {
			if err := s.queries.SetBackupLocation(ctx, found[0].Store, found[0].Key, backup.ID); err != nil {
				return err
			}
		}
	}
	return s.adopt(ctx, locations)
}

func (s *installation) adopt(ctx context.Context, locations map[string][]backupstore.Location) error {
	var newer []backupstore.Record
	var unusable []string
	for _, found := range locations {
		switch backup, err := s.store.GetRecord(ctx, s.key, found[0]); {
		case backupstore.Damage(err) != nil:
			unusable = append(unusable, found[0].Name())
		case err != nil:
			return err
		default:
			newer = append(newer, backup)
		}
	}
	// Retention takes the order of the rows for that of the backups.
	slices.SortFunc(newer, func(a, b backupstore.Record) int { return a.CreatedAt.Compare(b.CreatedAt) })
	for _, b := range newer {
		adopted, err := s.queries.AdoptBackup(ctx, db.AdoptBackupParams{
			ID: b.ID, ProjectID: b.ProjectID, BranchID: b.BranchID, BranchSlug: b.BranchSlug, Kind: b.Kind, RestoreJobID: b.RestoreJobID,
			Store: b.Store, StoreKey: b.StoreKey, SizeBytes: b.SizeBytes, Sha256: b.Sha256, DatabaseBytes: b.DatabaseBytes, Manifest: b.Manifest,
			PgSettings: b.PgSettings, Warnings: b.Warnings, Holds: cmp.Or(b.Holds, db.HoldsReal),
			CreatedBy: b.CreatedBy, CreatedAt: b.CreatedAt, ExpiresAt: b.ExpiresAt,
		})
		if err != nil {
			return err
		}
		if b.RoleSettings != nil {
			if err := s.queries.SaveRoleSettings(ctx, b.RoleSettings.Settings, b.RoleSettings.ReadAt, b.ProjectID); err != nil {
				return err
			}
		}
		if adopted == 0 {
			unusable = append(unusable, backupstore.ArchiveOf(b.Backup).Name())
		} else if _, err := s.queries.GetBranch(ctx, b.BranchID); catalog.IsNotFound(err) {
			s.say("The branch %s of %s is younger than this catalog. Its backup %s can be restored into a new branch for 7 days or more.", b.BranchSlug, b.ProjectID, b.ID)
		}
	}
	if len(unusable) > 0 {
		slices.Sort(unusable)
		s.say("These archives are of projects that this catalog lacks, or have no readable record. They stay, and pg_restore opens them: %s", someOf(unusable))
	}
	return nil
}

// completeCreations ends those that had succeeded after the catalog's backup. Repeated, one would
// ignore the branch's backups and history, and if it failed it would drop a database that has been in use.
// In a skipped cluster, or on a host elsewhere, any of them may have succeeded.
func (r *rebuilder) completeCreations(ctx context.Context) error {
	creations, err := r.queries.ListCreationsUnderWay(ctx)
	if err != nil {
		return err
	}
	for _, c := range creations {
		var warnings []string
		switch {
		case r.Clusters[c.Cluster] == Skip:
			warnings = []string{unseenCreation}
			r.say("The creation of %s in the skipped cluster %s was under way, and counts as done.", c.Branch.DatabaseName, c.Cluster)
		case c.HostID != "" && c.HostID != r.held.hostID:
			warnings = []string{unseenCreation}
			r.say("The creation of %s on another host was under way, and counts as done.", c.Branch.DatabaseName)
		case !c.BackedUp && !r.held.has(c.Branch.ServerID, c.Branch.ID):
			if history, err := r.worker.StoredHistory(ctx, c.Branch); err != nil {
				return fmt.Errorf("read the history of %s: %w", c.Branch.ID, err)
			} else if history == nil {
				continue
			}
		}
		if err := catalog.InTx(ctx, r.catalog, func(tx catalog.Tx) error { return completeCreation(ctx, tx, c.Job, warnings) }); err != nil {
			return fmt.Errorf("complete the creation of %s: %w", c.Branch.ID, err)
		}
	}
	return nil
}

func completeCreation(ctx context.Context, tx catalog.Tx, job db.Job, warnings []string) error {
	if _, err := tx.StartJob(ctx, job.ID); err != nil {
		return err
	}
	return errors.Join(tx.InheritSettings(ctx, job.ID), tx.ActivateBranch(ctx, warnings, nil, *job.BranchID), tx.ActivateProject(ctx, job.ProjectID),
		tx.EndProgress(ctx, nil, job.ID), tx.CompleteJob(ctx, job.ID))
}

func abandonWork(ctx context.Context, tx catalog.Tx) error {
	ids, err := tx.ListJobsNotToRepeat(ctx)
	if err != nil {
		return err
	}
	for _, id := range ids {
		if _, err := tx.StartJob(ctx, id); err != nil { // Only a running job can fail.
			return err
		}
		if err := tx.FailJob(ctx, jobs.InvalidState, interruption, id); err != nil {
			return err
		}
	}
	backups, err := tx.ListBackupPlaces(ctx)
	if err != nil {
		return err
	}
	for _, backup := range backups {
		if backup.Status == catalog.Creating {
			if _, err := tx.FailBackup(ctx, interruption, failedBackupDays, backup.ID); err != nil {
				return err
			}
		}
	}
	return tx.ForgetTransientState(ctx)
}
