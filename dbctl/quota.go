package dbctl

import (
	"context"
	"fmt"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/quota"
)

const gibibyte = 1 << 30

// totalStorage sums the sizes in the catalog. The quota state follows from that by itself.
func (w *Worker) totalStorage(ctx context.Context, projectID string) error {
	err := catalog.InTx(ctx, w.catalog, func(tx catalog.Tx) error {
		if err := tx.TotalStorage(ctx, projectID); err != nil {
			return err
		}
		return noteQuotaState(ctx, tx, projectID)
	})
	if err == nil {
		// Outside the project's lock, which gateways do not take before they write this row.
		err = w.queries.RaiseStoragePeak(ctx, projectID)
	}
	if err != nil {
		return fmt.Errorf("total storage: %w", err)
	}
	return nil
}

// noteQuotaStates catches the changes that no sample made: those of a new quota, or of a deletion.
func (w *Worker) noteQuotaStates(ctx context.Context) error {
	ids, err := w.queries.ListQuotaChanges(ctx)
	if err != nil {
		return err
	}
	for _, id := range ids {
		if err := catalog.InTx(ctx, w.catalog, func(tx catalog.Tx) error { return noteQuotaState(ctx, tx, id) }); err != nil {
			return fmt.Errorf("note quota state of %s: %w", id, err)
		}
	}
	return nil
}

func noteQuotaState(ctx context.Context, tx catalog.Tx, projectID string) error {
	project, err := tx.LockProject(ctx, projectID)
	if err == nil {
		err = tx.NoteGrowthWhileBlocked(ctx, projectID)
	}
	if err != nil || project.QuotaState == project.NotedQuotaState {
		return err
	}
	if err := tx.NoteQuotaState(ctx, projectID); err != nil {
		return err
	}
	if project.Status == catalog.Deleting || project.Status == catalog.Deleted {
		return nil
	}
	err = audit.Record(ctx, tx, audit.System(), audit.Subject{ProjectID: projectID}, audit.ProjectQuotaStateChanged{
		Old: project.NotedQuotaState, New: project.QuotaState,
		StorageUsedBytes: project.StorageUsedBytes, StorageQuotaGiB: project.StorageQuotaGib,
	})
	if err != nil || quota.State(project.QuotaState) == quota.OK {
		return err
	}
	return alerts.Raise(ctx, tx, quotaAlert(project))
}

func quotaAlert(project db.Project) alerts.Alert {
	kind, effect := alerts.QuotaWarning, "nothing is restricted yet"
	switch quota.State(project.QuotaState) {
	case quota.Exceeded:
		kind, effect = alerts.QuotaExceeded, "new branches are refused, and child branches are read-only except to free space. main is not restricted"
	case quota.Blocked:
		kind, effect = alerts.QuotaBlocked, "child branches are closed, except to the owner role for freeing space. main is not restricted"
	}
	return alerts.Alert{Kind: kind, ProjectID: &project.ID, Message: fmt.Sprintf(
		"project %s in %s uses %.3f GiB of its storage quota of %g GiB: %s. Free some space or raise storage_quota_gib",
		project.AppKey, project.Env, float64(project.StorageUsedBytes)/gibibyte, project.StorageQuotaGib, effect)}
}
