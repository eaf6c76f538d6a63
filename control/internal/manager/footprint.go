package manager

import (
	"context"
	"fmt"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

const (
	measureTimeout = 5 * time.Second

	// maxMeasurements bounds the admin's connections that a burst of requests opens.
	maxMeasurements = 2
)

// measurement holds the sizes of a project's databases by name, as they were some time after since.
type measurement struct {
	sizes map[string]int64
	since time.Time
}

// measure asks the cluster, because a sample can be a minute old and rows are often copied right
// after they were loaded. Where it gets no answer, the samples have to do.
func (m *Manager) measure(ctx context.Context, a access) measurement {
	measured := measurement{since: a.caller.seenAt}
	branches, err := m.queries.ListFootprints(ctx, measured.since, a.project.ID)
	if err != nil {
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
	measuring := m.site(a.project.ClusterID).measuring
	if measuring.Acquire(ctx, 1) != nil {
		return measured
	}
	defer measuring.Release(1)
	if cluster, err := m.reach(ctx, a.project.ClusterID); err == nil {
		measured.sizes, _ = cluster.Sizes(ctx, databases)
	}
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
