package manager

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

const (
	measureTimeout = 5 * time.Second

	// maxMeasurements bounds the admin's connections that a burst of requests opens.
	maxMeasurements = 2
)

// readClusterURL returns nil for an empty URL.
func readClusterURL(url string) (*pgx.ConnConfig, error) {
	if url == "" {
		return nil, nil
	}
	config, err := pgxpool.ParseConfig(url) // It knows the pool's parameters, which the workers' URL may have.
	if err != nil {
		return nil, errors.New("the cluster URL is malformed") // pgx's message may hold the password.
	}
	admin := config.ConnConfig
	admin.Database = cmp.Or(admin.Database, "postgres")
	admin.RuntimeParams = map[string]string{"application_name": "axiomdb", "search_path": "pg_catalog"}
	return admin, nil
}

// measurement holds the sizes of a project's databases by name, as they were some time after since.
type measurement struct {
	sizes map[string]int64
	since time.Time
}

// measure asks the cluster, because a sample can be a minute old and rows are often copied right
// after they were loaded. Where it gets no answer, the samples have to do.
func (m *Manager) measure(ctx context.Context, a access) measurement {
	measured := measurement{sizes: map[string]int64{}, since: a.caller.seenAt}
	branches, err := m.queries.ListFootprints(ctx, measured.since, a.project.ID)
	if err != nil || m.admin == nil {
		return measured
	}
	var databases []string
	for _, branch := range branches {
		if branch.Status == catalog.Active || branch.Status == catalog.Expired {
			databases = append(databases, branch.DatabaseName)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, measureTimeout)
	defer cancel()
	if m.measuring.Acquire(ctx, 1) != nil {
		return measured
	}
	defer m.measuring.Release(1)
	conn, err := pgx.ConnectConfig(ctx, m.admin)
	if err != nil {
		return measured
	}
	defer conn.Close(ctx)
	var name string
	var size int64
	rows, _ := conn.Query(ctx, "SELECT datname, coalesce(pg_database_size(oid), 0) FROM pg_database WHERE datname = ANY ($1)", databases)
	_, _ = pgx.ForEachRow(rows, []any{&name, &size}, func() error {
		measured.sizes[name] = size
		return nil
	})
	return measured
}

func (m measurement) sizeOf(branch db.ListFootprintsRow) int64 {
	if size, known := m.sizes[branch.DatabaseName]; known {
		return max(size, branch.ReservedSinceMeasurement)
	}
	return max(branch.SampledBytes, branch.ReservedSinceSample)
}

// footprint is the storage that a project will take once the copies under way are done.
type footprint struct {
	quotaGiB float64
	total    int64
	byBranch map[string]int64
}

// footprint cannot race with another copy, because the caller holds the project's lock.
func (m measurement) footprint(ctx context.Context, tx catalog.Tx, project db.Project) (footprint, error) {
	f := footprint{quotaGiB: project.StorageQuotaGib, byBranch: map[string]int64{}}
	branches, err := tx.ListFootprints(ctx, m.since, project.ID)
	if err == nil {
		f.total, err = tx.SumScratchBytes(ctx, project.ID)
	}
	if err != nil {
		return f, fmt.Errorf("add up storage of %s: %w", project.ID, err)
	}
	for _, branch := range branches {
		f.byBranch[branch.ID] = m.sizeOf(branch)
		f.total += f.byBranch[branch.ID]
	}
	return f, nil
}

// requireRoom refuses to give a branch content of this size, if that grows the project past its
// quota. branchID is empty for a new branch.
func (f footprint) requireRoom(branchID string, size int64) error {
	after := f.total - f.byBranch[branchID] + size
	if after <= f.total || inGiB(after) <= f.quotaGiB {
		return nil
	}
	return fault.New(fault.StorageQuotaExceeded,
		"the copy takes about %.3f GiB and would bring the project, with the copies under way, to %.3f GiB, over its quota of %v: "+
			"raise storage_quota_gib, or delete a branch", inGiB(size), inGiB(after), f.quotaGiB).Beyond(f.quotaGiB, inGiB(after))
}
