package dbctl

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/diskspace"
)

type manual struct {
	*Worker
	leases   *pgxpool.Pool
	stop     context.CancelFunc
	watchers sync.WaitGroup
}

// Manual takes the place of Run in axiomd's own commands. The worker then does no chores, and follows no queue.
// It never connects to the clusters that skipped names.
func (w *Worker) Manual(ctx context.Context, skipped ...string) (jobs.Manual, error) {
	leases, err := newLeasePool(ctx, w.catalog)
	if err != nil {
		return nil, fmt.Errorf("start worker: %w", err)
	}
	m := &manual{Worker: w, leases: leases}
	ctx, m.stop = context.WithCancel(ctx)
	for _, at := range w.sites.all() {
		if slices.Contains(skipped, at.Health().Name) {
			at.Close()
			continue
		}
		m.watchers.Go(func() { at.Watch(ctx, clusterCheckInterval, func() {}) })
	}
	return m, nil
}

func (m *manual) Close() {
	m.stop()
	m.watchers.Wait()
	for _, at := range m.sites.all() {
		at.close()
	}
	m.leases.Close()
}

func (m *manual) RunJob(ctx context.Context, id string) error { return m.runJob(ctx, m.leases, id) }

func (m *manual) Databases(ctx context.Context, clusterID string) (found map[string]string, err error) {
	at := m.sites.get(clusterID)
	if at == nil {
		return nil, clusters.ErrUnknown
	}
	err = at.Use(ctx, func(ctx context.Context, c primary.Handle) (err error) {
		found, err = c.BranchDatabases(ctx)
		return err
	})
	return found, err
}

func (m *manual) Rename(ctx context.Context, branch db.Branch) error {
	return m.onBranch(ctx, branch, func(ctx context.Context, s subject) error {
		return s.cluster.RenameDatabase(ctx, databaseOf(branch))
	})
}

func (m *manual) SaveRoleSettings(ctx context.Context) error { return m.saveAllRoleSettings(ctx) }

func (m *manual) RebuildRoles(ctx context.Context, branch db.Branch) (warnings []string, err error) {
	err = m.onBranch(ctx, branch, func(ctx context.Context, s subject) (err error) {
		warnings, err = m.rebuildRoles(ctx, s)
		return err
	})
	return warnings, err
}

func (m *manual) Rebuild(ctx context.Context, branch db.Branch, backup *db.Backup) (warnings []string, err error) {
	err = m.onBranch(ctx, branch, func(ctx context.Context, s subject) error {
		if s.site.Default {
			if err := diskspace.Check(m.clusterDir); err != nil {
				return err
			}
		}
		if err := s.cluster.CreateRoles(ctx, s.roles); err != nil {
			return err
		}
		var result pgcopy.Result
		var err error
		if backup == nil {
			err = s.cluster.CreateEmptyDatabase(ctx, s.roles, databaseOf(branch))
		} else {
			s.backup = *backup
			req := pgcopy.Request{Project: s.roles, Target: databaseOf(branch), SpoolDir: m.spoolDir, Progress: func(pgcopy.Progress) {}}
			result, err = m.restoreArchive(ctx, s, req)
		}
		if err != nil {
			return err
		}
		warnings = allStorable(result.Warnings)
		// Under a live catalog, a deletion may have come and gone meanwhile.
		now, err := m.queries.GetBranch(ctx, branch.ID)
		if err == nil && now.Condemned {
			err = errors.Join(errBranchDeleting, dropBranch(ctx, s))
		}
		return err
	})
	return warnings, err
}

func (m *manual) onBranch(ctx context.Context, branch db.Branch, work func(context.Context, subject) error) error {
	at, err := m.siteOf(ctx, branch.ProjectID)
	if err != nil {
		return err
	}
	s, err := m.loadSubject(ctx, at, db.Job{ProjectID: branch.ProjectID, BranchID: &branch.ID})
	if err != nil {
		return err
	}
	return at.Use(ctx, func(ctx context.Context, c primary.Handle) error {
		s.cluster = c
		return work(ctx, s)
	})
}
