package sampler

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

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
	return m.totalStorage(ctx, projectID)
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
