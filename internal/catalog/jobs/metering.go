package jobs

import (
	"context"
	"fmt"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

// FindScratchDatabases brings the catalog's list of a project's scratch databases up to date.
const FindScratchDatabases Kind = "find_scratch_databases"

// EnqueueScratchDrop adds a job that drops the project's scratch database of this
// name. With an oid, it spares another database that has taken the name meanwhile.
func EnqueueScratchDrop(ctx context.Context, tx catalog.Tx, projectID, createdBy, name string, oid *int64) (db.Job, error) {
	job, err := Enqueue(ctx, tx, Request{Kind: DropScratchDatabase, ProjectID: projectID, CreatedBy: createdBy})
	if err != nil {
		return db.Job{}, err
	}
	if err := tx.InsertScratchDrop(ctx, job.ID, name, oid); err != nil {
		return db.Job{}, fmt.Errorf("queue %s: %w", job.Kind, err)
	}
	return job, nil
}
