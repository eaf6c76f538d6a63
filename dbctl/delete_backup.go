package dbctl

import (
	"context"
	"errors"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/db"
)

func (w *Worker) deleteBackupTask() task {
	return task{timeout: 5 * time.Minute, lane: storeLane, offCluster: true, apply: w.deleteBackup, fail: failBackupDeletion}
}

// deleteBackup lets go of a backup whose store is no longer configured. Its archive is deleted if that store comes back.
func (w *Worker) deleteBackup(ctx context.Context, s subject) (record, error) {
	err := w.deleteArchive(ctx, s.backup.Store, s.backup.StoreKey)
	var warnings []string
	if errors.Is(err, backupstore.ErrNotConfigured) {
		warnings = []string{"the archive stays where it is: " + err.Error()}
	} else if err != nil {
		return nil, err
	}
	return func(ctx context.Context, tx catalog.Tx) error {
		if err := recordBackupDeleted(ctx, tx, s.backup.ID, len(warnings) > 0); err != nil {
			return err
		}
		return tx.EndProgress(ctx, warnings, s.job.ID)
	}, nil
}

// deleteArchive does nothing for a backup that was never given a place.
func (w *Worker) deleteArchive(ctx context.Context, store, key *string) error {
	if store == nil {
		return nil
	}
	return w.backups.Delete(ctx, backupstore.Location{Store: *store, Key: *key})
}

// recordBackupDeleted changes the status only of a backup that is deleting. A failed one stays, to show its reason.
func recordBackupDeleted(ctx context.Context, tx catalog.Tx, id string, archiveStays bool) error {
	if err := tx.MarkBackupDeleted(ctx, id); err != nil {
		return err
	}
	return tx.SetBackupCleanup(ctx, archiveStays, id)
}

// failBackupDeletion leaves the backup deleting. The sweep's own tries fail quietly.
func failBackupDeletion(ctx context.Context, tx catalog.Tx, s subject, f failure) error {
	if changed, err := tx.FailBackupDeletion(ctx, f.reason, s.backup.ID); err != nil || changed == 0 {
		return err
	}
	return reportBackupFailure(ctx, tx, s.backup, "deleted", f)
}

// deleteBackupsOf fails while a store keeps a whole archive. What a failed backup may have left does not hold the project up.
func (w *Worker) deleteBackupsOf(ctx context.Context, project db.Project) error {
	var backups []db.MarkAllBackupsDeletingRow
	err := w.inProject(ctx, project.ID, func(tx catalog.Tx, _ db.Project) (err error) {
		backups, err = tx.MarkAllBackupsDeleting(ctx, project.ID)
		return err
	})
	if err != nil {
		return fmt.Errorf("list backups: %w", err)
	}
	storeFailed := false
	for _, backup := range backups {
		stays := backup.Store != nil
		if backup.Made || !storeFailed {
			err := w.deleteArchive(ctx, backup.Store, backup.StoreKey)
			switch stays = err != nil; {
			case errors.Is(err, backupstore.ErrNotConfigured):
				w.logger.Warn("a deleted project's archive stays in a store that is not configured, or is another installation's", "store", *backup.Store, "key", *backup.StoreKey)
			case err != nil && backup.Made:
				return fmt.Errorf("delete backup %s: %w", backup.ID, err)
			case err != nil:
				storeFailed = true
			}
		}
		if err := catalog.InTx(ctx, w.catalog, func(tx catalog.Tx) error { return recordBackupDeleted(ctx, tx, backup.ID, stays) }); err != nil {
			return fmt.Errorf("note that %s is deleted: %w", backup.ID, err)
		}
	}
	return nil
}

// sweepArchives deletes what failed backups and failed deletions have left in the stores.
func (w *Worker) sweepArchives(ctx context.Context) error {
	backups, err := w.queries.ListLeftoverBackups(ctx, w.backups.Names())
	var first error
	for _, backup := range backups {
		err := w.deleteArchive(ctx, backup.Store, backup.StoreKey)
		if err == nil {
			err = catalog.InTx(ctx, w.catalog, func(tx catalog.Tx) error { return recordBackupDeleted(ctx, tx, backup.ID, false) })
		}
		if first == nil {
			first = err
		}
	}
	return errors.Join(err, first)
}
