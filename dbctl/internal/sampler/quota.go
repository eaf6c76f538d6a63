package sampler

import (
	"cmp"
	"context"
	"fmt"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/quota"
)

// totalStorage sums the sizes in the catalog. The quota state follows from that by itself.
func (m *Sampler) totalStorage(ctx context.Context, projectID string) error {
	err := catalog.InTx(ctx, m.DB.Pool, func(tx catalog.Tx) error {
		if err := tx.TotalStorage(ctx, projectID); err != nil {
			return err
		}
		return noteQuotaState(ctx, tx, projectID)
	})
	if err == nil {
		// Outside the project's lock, which gateways do not take before they write this row.
		err = m.DB.RaiseStoragePeak(ctx, projectID)
	}
	if err != nil {
		return fmt.Errorf("total storage: %w", err)
	}
	return nil
}

// NoteQuotaStates catches the changes that no sample made: those of a new quota, or of a deletion.
func (m *Sampler) NoteQuotaStates(ctx context.Context) error {
	projects, err := m.DB.ListStorageUse(ctx)
	for _, p := range projects {
		if quota.StateOf(p.StorageUsedBytes, p.StorageQuotaGib) == quota.State(p.NotedQuotaState) {
			continue
		}
		if err := catalog.InTx(ctx, m.DB.Pool, func(tx catalog.Tx) error { return noteQuotaState(ctx, tx, p.ID) }); err != nil {
			return fmt.Errorf("note quota state of %s: %w", p.ID, err)
		}
	}
	return err
}

func noteQuotaState(ctx context.Context, tx catalog.Tx, projectID string) error {
	project, err := tx.LockProject(ctx, projectID)
	if err == nil {
		err = noteGrowth(ctx, tx, project)
	}
	state := string(project.QuotaState())
	if err != nil || state == project.NotedQuotaState {
		return err
	}
	if err := tx.NoteQuotaState(ctx, projectID, state); err != nil {
		return err
	}
	if project.Status == catalog.Deleting || project.Status == catalog.Deleted {
		return nil
	}
	err = audit.Record(ctx, tx, audit.System(), audit.Subject{ProjectID: projectID}, audit.ProjectQuotaStateChanged{
		Old: project.NotedQuotaState, New: state,
		StorageUsedBytes: project.StorageUsedBytes, StorageQuotaGiB: project.StorageQuotaGib,
	})
	if err != nil || project.QuotaState() == quota.OK {
		return err
	}
	return alerts.Raise(ctx, tx, quotaAlert(project))
}

func quotaAlert(project db.Project) alerts.Alert {
	kind, effect := alerts.QuotaWarning, "nothing is restricted yet"
	switch project.QuotaState() {
	case quota.Exceeded:
		kind, effect = alerts.QuotaExceeded, "new branches are refused, and child branches are read-only except to free space. main is not restricted"
	case quota.Blocked:
		kind, effect = alerts.QuotaBlocked, "child branches are closed, except to the owner role for freeing space. main is not restricted"
	}
	return alerts.Alert{Kind: kind, ProjectID: &project.ID, Message: fmt.Sprintf(
		"project %s in %s uses %.3f GiB of its storage quota of %g GiB: %s. Free some space or raise storage_quota_gib",
		project.AppKey, project.Env, float64(project.StorageUsedBytes)/quota.GiB, project.StorageQuotaGib, effect)}
}

// noteGrowth remembers each branch's size from when the quota blocked it, and whether it has grown far past that.
func noteGrowth(ctx context.Context, tx catalog.Tx, project db.Project) error {
	state := project.QuotaState()
	branches, err := tx.ListBranchGrowth(ctx, project.ID, state == quota.Blocked)
	for _, b := range branches {
		var client quota.Client
		if b.QuotaExemptUntil != nil {
			client.ExemptUntil = *b.QuotaExemptUntil
		}
		var blockedBytes *int64
		grew := false
		if quota.Decide(state, client, b.Now) == quota.Refuse {
			blockedBytes = cmp.Or(b.BlockedBytes, &b.Bytes)
			grew = quota.GrewWhileBlocked(*blockedBytes, b.Bytes, project.StorageQuotaGib)
		}
		if (blockedBytes == nil) == (b.BlockedBytes == nil) && grew == b.GrewWhileBlocked {
			continue
		}
		if err := tx.SetBranchGrowth(ctx, b.ID, blockedBytes, grew); err != nil {
			return err
		}
	}
	return err
}
