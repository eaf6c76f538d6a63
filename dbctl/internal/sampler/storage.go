package sampler

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/quota"
)

// totalStorage sums the sizes in the catalog, in one transaction with save if that is set. The quota state follows from that by itself.
func totalStorage(ctx context.Context, store catalog.DB, projectID string, save func(catalog.Tx) error) error {
	err := store.InProject(ctx, projectID, func(tx catalog.Tx, _ db.Project) error {
		if save != nil {
			if err := save(tx); err != nil {
				return err
			}
		}
		if err := tx.TotalStorage(ctx, projectID); err != nil {
			return err
		}
		return noteQuotaState(ctx, tx, projectID)
	})
	if err == nil {
		// Outside the project's lock, which gateways do not take before they write this row.
		err = store.RaiseStoragePeak(ctx, projectID)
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

// FindScratch brings the catalog's list of a project's scratch databases on one server up to date.
func (m *Sampler) FindScratch(ctx context.Context, h hosting.Hosting, serverID, projectID string) error {
	s, err := m.prepareOne(ctx, h, serverID, projectID)
	if err != nil || s == nil {
		return err
	}
	if _, err := m.sampleScratch(ctx, s); err != nil {
		return err
	}
	if err := m.enforceAllowance(ctx, s); err != nil {
		m.Logger.Warn("limits of roles left to the next sample", "project_id", projectID, "error", err)
	}
	return totalStorage(ctx, m.DB, projectID, nil)
}

// sampleScratch makes the catalog's rows match the survey, and returns the sum of their sizes.
func (m *Sampler) sampleScratch(ctx context.Context, s *sampling) (total int64, err error) {
	unseen := map[int64]db.ScratchDatabase{}
	for _, row := range s.scratch {
		unseen[row.DatabaseOid] = row
	}
	for _, found := range s.survey.Scratch {
		oid, name := int64(found.Activity.OID), catalog.Storable(found.Name)
		row, known := unseen[oid]
		size, err := s.cluster.Size(ctx, found)
		if err != nil {
			// Its owner can deny an admin that is no superuser the size. It still counts, at the last one known.
			m.Logger.Debug("scratch database not sized", "project_id", s.project.ID, "error", err)
			size = row.SizeBytes
		} else if size == 0 {
			continue
		}
		delete(unseen, oid)
		total += size
		switch {
		case !known:
			err = m.DB.InsertFoundScratch(ctx, db.InsertFoundScratchParams{ProjectID: s.project.ID, ServerID: s.serverID, DatabaseOid: oid, Name: name, SizeBytes: size})
		case found.InUse || name != row.Name || size != row.SizeBytes:
			err = m.DB.UpdateSampledScratch(ctx, db.UpdateSampledScratchParams{
				ProjectID: s.project.ID, ServerID: s.serverID, DatabaseOid: oid, Name: name, SizeBytes: size, InUse: found.InUse,
			})
		default:
			continue
		}
		if err != nil {
			return total, fmt.Errorf("save scratch database %q: %w", name, err)
		}
	}
	if len(unseen) == 0 {
		return total, nil
	}
	return total, m.DB.InProject(ctx, s.project.ID, func(tx catalog.Tx, _ db.Project) error {
		return tx.ForgetScratch(ctx, s.project.ID, s.serverID, slices.Collect(maps.Keys(unseen)))
	})
}

// DropScratchOfSleepers does for sleeping servers what a sample does for the others. The job that drops one wakes its server.
func (m *Sampler) DropScratchOfSleepers(ctx context.Context) error {
	projects, err := m.DB.ListProjectsWithOldScratch(ctx, m.Folders.Host.ID())
	for _, id := range projects {
		err = errors.Join(err, m.dropAbandonedScratch(ctx, id))
	}
	return err
}

// dropAbandonedScratch leaves the drops to jobs, because a tenant's lock can hold one up.
func (m *Sampler) dropAbandonedScratch(ctx context.Context, projectID string) error {
	if abandoned, err := m.DB.ListAbandonedScratch(ctx, projectID); err != nil || len(abandoned) == 0 {
		return err
	}
	return m.DB.InProject(ctx, projectID, func(tx catalog.Tx, project db.Project) error {
		if project.Status == catalog.Deleting || project.Status == catalog.Deleted {
			return nil
		}
		abandoned, err := tx.ListAbandonedScratch(ctx, projectID)
		if err != nil {
			return err
		}
		for _, row := range abandoned {
			drop := jobs.DropScratchDatabase{ServerID: row.ServerID, Name: row.Name, OID: &row.DatabaseOid}
			if _, err := jobs.Enqueue(ctx, tx, audit.System(), projectID, nil, drop); err != nil {
				return err
			}
			event := audit.ScratchDatabaseDeleted{Name: row.Name, SizeBytes: row.SizeBytes, Reason: audit.ScratchUnused}
			if row.BranchDeleted {
				event.Reason = audit.ScratchBranchDeleted
			}
			if err := audit.Record(ctx, tx, audit.System(), audit.Subject{ProjectID: projectID}, event); err != nil {
				return err
			}
		}
		return nil
	})
}
