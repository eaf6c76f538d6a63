package backupstore

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/db"
)

// Damage returns ErrMissing or ErrDamaged if err is one of them, and otherwise nil. Their texts name no path or host.
func Damage(err error) error {
	for _, lasting := range []error{ErrMissing, ErrDamaged} {
		if errors.Is(err, lasting) {
			return lasting
		}
	}
	return nil
}

// RecordDamage marks a backup whose archive could not be read for good, so that no older
// one is aged out for its sake, and raises an alert the first time. It ignores other errors.
func RecordDamage(ctx context.Context, pool *pgxpool.Pool, backup db.Backup, readErr error) error {
	damage := Damage(readErr)
	if damage == nil {
		return nil
	}
	return catalog.InTx(ctx, pool, func(tx catalog.Tx) error {
		if changed, err := tx.MarkBackupDamaged(ctx, damage.Error(), backup.ID); err != nil || changed == 0 {
			return err
		}
		return alerts.Raise(ctx, tx, alerts.Alert{
			Kind: alerts.BackupFailed, ProjectID: &backup.ProjectID,
			Message: fmt.Sprintf("backup %s of branch %s cannot be restored: %v", backup.ID, backup.BranchSlug, damage),
		})
	})
}
