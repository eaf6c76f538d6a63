// Package scratch lists and drops the databases that a project's owner role made with SQL.
package scratch

import (
	"context"
	"fmt"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/async"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/paging"
	"axiomdb/control/internal/storage"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// Service holds the rules of scratch databases.
type Service struct {
	Queries *db.Queries
	Cursors *paging.Cursors
	Guard   *access.Guard
	Jobs    *async.Jobs
}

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

// ListScratchDatabases returns them oldest first. For the first page, a worker refreshes the list.
func (s *Service) ListScratchDatabases(ctx context.Context, c access.Caller, projectID string, page paging.Request) (paging.Page[ScratchDatabase], error) {
	a, err := s.Guard.OpenProject(ctx, c, projectID, access.ReadScratch)
	if err != nil {
		return paging.Page[ScratchDatabase]{}, err
	}
	p, err := s.Cursors.NewPager("scratch-databases/"+projectID, page)
	if err == nil && page.Cursor == "" && a.RequireInService() == nil {
		err = s.findScratchDatabases(ctx, c, projectID, access.ReadScratch)
	}
	if err != nil {
		return paging.Page[ScratchDatabase]{}, err
	}
	rows, err := s.Queries.ListScratchPage(ctx, projectID, p.After, p.RowLimit())
	if err != nil {
		return paging.Page[ScratchDatabase]{}, fmt.Errorf("list scratch databases of %s: %w", projectID, err)
	}
	return paging.PageOf(p, rows, func(row db.ScratchDatabase) (ScratchDatabase, int64) {
		return describeScratch(row, catalog.Active), row.Seq
	}), nil
}

// DropScratchDatabase queues the drop of one. A worker first refreshes the list,
// unless the caller does not want to wait and the catalog knows the name.
func (s *Service) DropScratchDatabase(ctx context.Context, c access.Caller, projectID, name string, noWait bool) (async.Work[ScratchDatabase], error) {
	var work async.Work[ScratchDatabase]
	if _, err := s.Guard.OpenProject(ctx, c, projectID, access.DropScratch); err != nil {
		return work, err
	}
	if _, err := s.Queries.GetScratchByName(ctx, projectID, name); err != nil || !noWait {
		if err := s.findScratchDatabases(ctx, c, projectID, access.DropScratch); err != nil {
			return work, err
		}
	}
	err := s.Guard.ChangeProject(ctx, c, projectID, access.DropScratch, func(tx catalog.Tx, a access.Grant) error {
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
		if work.Job, err = tx.GetScratchDropJob(ctx, projectID, name); !catalog.IsNotFound(err) {
			return err
		}
		if work.Job, err = a.Enqueue(ctx, tx, jobs.DropScratchDatabase{ServerID: row.ServerID, Name: name}); err != nil {
			return err
		}
		return a.Record(ctx, tx, audit.ScratchDatabaseDeleted{Name: name, SizeBytes: row.SizeBytes, Reason: audit.ScratchRequested})
	})
	return work, err
}

func (s *Service) findScratchDatabases(ctx context.Context, c access.Caller, projectID string, p access.Permission) error {
	var job db.Job
	err := s.Guard.ChangeProject(ctx, c, projectID, p, func(tx catalog.Tx, a access.Grant) (err error) {
		job, err = a.EnqueueOnce(ctx, tx, jobs.FindScratchDatabases{})
		return err
	})
	if err != nil {
		return err
	}
	return s.Jobs.AwaitRefresh(ctx, job)
}

func describeScratch(row db.ScratchDatabase, status string) ScratchDatabase {
	return ScratchDatabase{
		Name: row.Name, ProjectID: row.ProjectID, BranchID: row.BranchID, Status: status,
		SizeBytes: row.SizeBytes, SizeGiB: storage.GiB(row.SizeBytes), CreatedAt: row.CreatedAt, LastConnectedAt: row.LastConnectedAt,
	}
}
