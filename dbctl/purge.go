package dbctl

import (
	"context"
	"errors"
	"fmt"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

const (
	jobRetentionDays = 7

	// deletedBackupDays is no shorter than the longest interval between backups, which is counted from the last one's record.
	deletedBackupDays = 30
)

// purgeRecords removes from the catalog what has outlived its retention.
func (w *Worker) purgeRecords(ctx context.Context) error {
	return errors.Join(w.queries.PruneJobs(ctx, jobRetentionDays), w.queries.PurgeBackups(ctx, deletedBackupDays), w.ageOutAudit(ctx), w.purgeDeleted(ctx))
}

func (w *Worker) ageOutAudit(ctx context.Context) error {
	platform, err := catalog.Limits(ctx, w.queries, "")
	if err != nil {
		return err
	}
	if err := w.queries.DropOldAuditPartitions(ctx, int32(platform.AuditRetentionMonths)); err != nil {
		return fmt.Errorf("drop old audit partitions: %w", err)
	}
	return nil
}

func (w *Worker) purgeDeleted(ctx context.Context) error {
	ids, err := w.queries.ListProjectsWithOldRecords(ctx)
	if err != nil {
		return fmt.Errorf("list deleted records: %w", err)
	}
	limitsOf, err := catalog.LimitsOfProjects(ctx, w.queries, ids)
	if err != nil {
		return err
	}
	for _, id := range ids {
		days := int32(limitsOf[id].DeletedProjectRetentionDays)
		err = errors.Join(err, w.inProject(ctx, id, func(tx catalog.Tx, project db.Project) error {
			if project.Status == catalog.Deleted {
				return tx.PurgeProject(ctx, id, days)
			}
			return tx.PurgeChildBranches(ctx, id, days)
		}))
	}
	return err
}
