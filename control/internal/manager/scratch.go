package manager

import (
	"context"
	"fmt"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// ScratchDatabase is a database that a project's owner role made with SQL.
type ScratchDatabase struct {
	Name            string    `json:"name"`
	ProjectID       string    `json:"project_id"`
	BranchID        *string   `json:"branch_id"`
	Status          string    `json:"status"`
	SizeBytes       int64     `json:"size_bytes"`
	SizeGiB         float64   `json:"size_gib"`
	CreatedAt       time.Time `json:"created_at"`
	LastConnectedAt time.Time `json:"last_connected_at"`
}

// ListScratchDatabases returns them oldest first. For the first page, a worker looks at the cluster.
func (m *Manager) ListScratchDatabases(ctx context.Context, c Caller, projectID string, page PageRequest) (Page[ScratchDatabase], error) {
	a, err := m.openProject(ctx, c, projectID, readScratch)
	if err != nil {
		return Page[ScratchDatabase]{}, err
	}
	p, err := m.newPager("scratch-databases/"+projectID, page)
	if err == nil && page.Cursor == "" && a.requireInService() == nil {
		err = m.findScratchDatabases(ctx, c, projectID, readScratch)
	}
	if err != nil {
		return Page[ScratchDatabase]{}, err
	}
	rows, err := m.queries.ListScratchPage(ctx, projectID, p.after, p.rowLimit())
	if err != nil {
		return Page[ScratchDatabase]{}, fmt.Errorf("list scratch databases of %s: %w", projectID, err)
	}
	return pageOf(p, rows, func(row db.ScratchDatabase) (ScratchDatabase, int64) {
		return describeScratch(row, catalog.Active), row.Seq
	}), nil
}

// DropScratchDatabase queues the drop of one. A worker first looks at the cluster,
// unless the caller is in a hurry and the catalog knows the name.
func (m *Manager) DropScratchDatabase(ctx context.Context, c Caller, projectID, name string, hurried bool) (Work[ScratchDatabase], error) {
	var work Work[ScratchDatabase]
	if _, err := m.openProject(ctx, c, projectID, dropScratch); err != nil {
		return work, err
	}
	if _, err := m.queries.GetScratchByName(ctx, projectID, name); err != nil || !hurried {
		if err := m.findScratchDatabases(ctx, c, projectID, dropScratch); err != nil {
			return work, err
		}
	}
	err := m.changeProject(ctx, c, projectID, dropScratch, func(tx catalog.Tx, a access) error {
		row, err := tx.GetScratchByName(ctx, projectID, name)
		if catalog.IsNotFound(err) {
			return fault.New(fault.NotFound, "project %s has no scratch database %s: check the name against its list", projectID, fault.Quote(name))
		}
		if err != nil {
			return fmt.Errorf("read scratch database: %w", err)
		}
		work.Resource = describeScratch(row, catalog.Deleting)
		work.Result = func(context.Context) (ScratchDatabase, error) { return describeScratch(row, catalog.Deleted), nil }
		// A repeated request joins the drop that is under way.
		if work.job, err = tx.GetScratchDropJob(ctx, projectID, name); !catalog.IsNotFound(err) {
			return err
		}
		if work.job, err = jobs.EnqueueScratchDrop(ctx, tx, projectID, c.ID(), name, nil); err != nil {
			return err
		}
		return a.record(ctx, tx, audit.ScratchDatabaseDeleted{Name: name, SizeBytes: row.SizeBytes, Reason: audit.ScratchRequested})
	})
	return work, err
}

func (m *Manager) findScratchDatabases(ctx context.Context, c Caller, projectID string, p permission) error {
	var job db.Job
	err := m.changeProject(ctx, c, projectID, p, func(tx catalog.Tx, _ access) (err error) {
		job, err = queueLook(ctx, tx, jobs.Request{Kind: jobs.FindScratchDatabases, ProjectID: projectID, CreatedBy: c.ID()})
		return err
	})
	if err != nil {
		return err
	}
	return m.awaitLook(ctx, job)
}

func describeScratch(row db.ScratchDatabase, status string) ScratchDatabase {
	return ScratchDatabase{
		Name: row.Name, ProjectID: row.ProjectID, BranchID: row.BranchID, Status: status,
		SizeBytes: row.SizeBytes, SizeGiB: inGiB(row.SizeBytes), CreatedAt: row.CreatedAt, LastConnectedAt: row.LastConnectedAt,
	}
}
