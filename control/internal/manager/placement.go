package manager

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

// crowdedPercent is the share of max_connections from which a cluster is passed over.
const crowdedPercent = 90

// placeProject returns the id of the least loaded open cluster. The caller holds
// the lock of the project list, without which no cluster is closed or removed.
func (m *Manager) placeProject(ctx context.Context, tx catalog.Tx) (string, error) {
	all, err := tx.ListClusters(ctx)
	if err != nil {
		return "", fmt.Errorf("choose cluster: %w", err)
	}
	switch open := slices.DeleteFunc(all, func(row db.Cluster) bool { return !row.AcceptsProjects }); len(open) {
	case 0:
		return "", fault.New(fault.InvalidState, "no cluster accepts projects: have an admin open one with axm clusters open, or register another")
	case 1:
		return open[0].ID, nil // There is no need to count its branches.
	}
	reports, err := tx.ListClusterReports(ctx, 0, nil, maxClusters)
	if err != nil {
		return "", fmt.Errorf("choose cluster: %w", err)
	}
	reports = slices.DeleteFunc(reports, func(row db.ListClusterReportsRow) bool { return !row.Cluster.AcceptsProjects })
	return slices.MinFunc(reports, func(a, b db.ListClusterReportsRow) int {
		return cmp.Or(cmp.Compare(m.drawback(a), m.drawback(b)), cmp.Compare(a.Branches, b.Branches), cmp.Compare(a.StorageBytes, b.StorageBytes))
	}).Cluster.ID, nil
}

// drawback ranks clusters before their load does. One that is down is still chosen if
// all are, since the job waits for it. One that is new has answered its registration.
func (m *Manager) drawback(row db.ListClusterReportsRow) int {
	const none, crowded, down, nowhere = 0, 1, 2, 3
	_, err := m.registry.Stored(row.Cluster)
	switch {
	case err != nil && (!row.Watched || row.Error != ""):
		return nowhere
	case row.Error != "":
		return down
	case row.MaxConnections > 0 && 100*row.Connections >= crowdedPercent*row.MaxConnections:
		return crowded
	}
	return none
}
