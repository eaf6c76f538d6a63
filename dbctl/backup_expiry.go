package dbctl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// expireBackups deletes a backup only once all of its successor has been read and found unchanged.
func (w *Worker) expireBackups(ctx context.Context) error {
	expired, err := w.queries.ListExpiredBackups(ctx, nil)
	if err != nil || len(expired) == 0 {
		return err
	}
	// One worker at a time, or each would read the same archives.
	conn, err := w.catalog.Acquire(ctx)
	if err != nil {
		return err
	}
	defer lease{conn}.release(ctx)
	if locked, err := db.New(conn).TryLockSession(ctx, "backup expiry"); err != nil || !locked {
		return err
	}
	checked := map[string]error{}
	for _, backup := range expired {
		if id := backup.SuccessorID; id != nil {
			if _, done := checked[*id]; !done {
				checked[*id] = w.checkArchive(ctx, *id)
			}
			if checked[*id] != nil {
				err = errors.Join(err, fmt.Errorf("keep backup %s: %w", backup.ID, checked[*id]))
				continue
			}
		}
		err = errors.Join(err, w.expireBackup(ctx, backup))
	}
	return err
}

// expireBackup looks again under the project's lock, which a restore and a deletion also take.
func (w *Worker) expireBackup(ctx context.Context, backup db.ListExpiredBackupsRow) error {
	return w.inProject(ctx, backup.ProjectID, func(tx catalog.Tx, _ db.Project) error {
		still, err := tx.ListExpiredBackups(ctx, &backup.ID)
		if err != nil || len(still) == 0 || !reflect.DeepEqual(still[0], backup) {
			return err
		}
		_, _, err = jobs.EnqueueBackupDeletion(ctx, tx, audit.System(), backup.ID, audit.BackupExpired)
		return err
	})
}

func (w *Worker) checkArchive(ctx context.Context, backupID string) error {
	backup, err := w.queries.GetBackup(ctx, backupID)
	if err != nil {
		return err
	}
	archive, err := w.backups.Get(ctx, backupstore.ArchiveOf(backup))
	if err == nil {
		defer archive.Close()
		_, err = io.Copy(io.Discard, archive)
	}
	return errors.Join(err, backupstore.RecordDamage(ctx, w.catalog, backup, err))
}
