package backupstore

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/store"
)

// Damage returns store.ErrMissing or store.ErrDamaged if err is one of them, and otherwise nil. Their texts name no path or host.
func Damage(err error) error {
	for _, lasting := range []error{store.ErrMissing, store.ErrDamaged} {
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

// reportVersions raises one alert for a run of refusals. The deletion counts as done: some keys
// lack the right on purpose, and their projects must not become impossible to delete.
func (s *Store) reportVersions(ctx context.Context, at Location, refusal error) error {
	if s.owner == nil {
		return refusal
	}
	episode := string(alerts.BackupFailed) + " versions in " + at.Store
	if refusal == nil {
		return s.owner.queries.EndAlertEpisode(ctx, episode)
	}
	return catalog.InTx(ctx, s.owner.pool, func(tx catalog.Tx) error {
		if first, err := tx.BeginAlertEpisode(ctx, episode); err != nil || first == 0 {
			return err
		}
		return alerts.Raise(ctx, tx, alerts.Alert{Kind: alerts.BackupFailed, Message: fmt.Sprintf(
			"deleted backups stay in %s, from %s on: %v: give the keys s3:ListBucketVersions and s3:DeleteObjectVersion, or have a lifecycle rule expire old versions",
			at.Store, at.Name(), refusal)})
	})
}
