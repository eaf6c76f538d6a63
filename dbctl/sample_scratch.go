package dbctl

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

func (w *Worker) findScratchDatabases(ctx context.Context, job subject) (record, error) {
	s, err := w.prepareOne(ctx, job.cluster, job.project.ID)
	if err != nil || s == nil {
		return recordNothing, err
	}
	if _, err := w.sampleScratch(ctx, s); err != nil {
		return nil, err
	}
	if err := w.enforceAllowance(ctx, s); err != nil {
		w.logger.Warn("limits of roles left to the next sample", "project_id", s.project.ID, "error", err)
	}
	return recordNothing, w.totalStorage(ctx, s.project.ID)
}

// sampleScratch makes the catalog's rows match the survey, and returns the sum of their sizes.
func (w *Worker) sampleScratch(ctx context.Context, s *sampling) (total int64, err error) {
	unseen := map[int64]db.ScratchDatabase{}
	for _, row := range s.scratch {
		unseen[row.DatabaseOid] = row
	}
	for _, found := range s.survey.Scratch {
		oid, name := int64(found.Activity.OID), storable(found.Name)
		row, known := unseen[oid]
		size, err := s.cluster.Size(ctx, found)
		if err != nil {
			// Its owner can deny an admin that is no superuser the size. It still counts, at the last one known.
			w.logger.Debug("scratch database not sized", "project_id", s.project.ID, "error", err)
			size = row.SizeBytes
		} else if size == 0 {
			continue
		}
		delete(unseen, oid)
		total += size
		switch {
		case !known:
			err = w.queries.InsertFoundScratch(ctx, db.InsertFoundScratchParams{ProjectID: s.project.ID, DatabaseOid: oid, Name: name, SizeBytes: size})
		case found.InUse || name != row.Name || size != row.SizeBytes:
			err = w.queries.UpdateSampledScratch(ctx, db.UpdateSampledScratchParams{
				ProjectID: s.project.ID, DatabaseOid: oid, Name: name, SizeBytes: size, InUse: found.InUse,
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
	return total, catalog.InTx(ctx, w.catalog, func(tx catalog.Tx) error {
		if _, err := tx.LockProject(ctx, s.project.ID); err != nil {
			return err
		}
		return tx.ForgetGoneScratch(ctx, s.project.ID, slices.Collect(maps.Keys(unseen)))
	})
}

// dropAbandonedScratch leaves the drops to jobs, because a tenant's lock can hold one up.
func (w *Worker) dropAbandonedScratch(ctx context.Context, projectID string) error {
	if abandoned, err := w.queries.ListAbandonedScratch(ctx, projectID); err != nil || len(abandoned) == 0 {
		return err
	}
	return catalog.InTx(ctx, w.catalog, func(tx catalog.Tx) error {
		project, err := tx.LockProject(ctx, projectID)
		if err != nil || project.Status == catalog.Deleting || project.Status == catalog.Deleted {
			return err
		}
		abandoned, err := tx.ListAbandonedScratch(ctx, projectID)
		if err != nil {
			return err
		}
		for _, row := range abandoned {
			if _, err := jobs.EnqueueScratchDrop(ctx, tx, projectID, audit.System().ID, row.Name, &row.DatabaseOid); err != nil {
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

func (w *Worker) dropRequestedScratch(ctx context.Context, job subject) (record, error) {
	drop, err := w.queries.GetNextScratchDrop(ctx, job.project.ID)
	if err != nil {
		return nil, fmt.Errorf("read what to drop: %w", err)
	}
	surveys, err := job.cluster.Survey(ctx, []cluster.Project{job.roles}, nil)
	if err != nil {
		return nil, err
	}
	survey := surveys[job.project.ID]
	if survey == nil {
		return recordNothing, nil
	}
	i := slices.IndexFunc(survey.Scratch, func(found cluster.Found) bool {
		return storable(found.Name) == drop.Name && (drop.DatabaseOid == nil || *drop.DatabaseOid == int64(found.Activity.OID))
	})
	if i >= 0 {
		if err := job.cluster.DropFound(ctx, job.roles, survey.Scratch[i]); err != nil {
			return nil, err
		}
	}
	// The caller may need the room at once, under the quota or under the cap.
	return w.findScratchDatabases(ctx, job)
}

func failScratchDrop(ctx context.Context, tx catalog.Tx, job subject, f failure) error {
	drop, err := tx.GetNextScratchDrop(ctx, job.project.ID)
	if err != nil {
		return fmt.Errorf("read what to drop: %w", err)
	}
	return audit.Record(ctx, tx, audit.System(), audit.Subject{ProjectID: job.project.ID},
		audit.ScratchDatabaseDeletionFailed{Name: drop.Name, Reason: f.reason})
}
