package placement

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog/db"
)

type cluster = db.ListClusterStatesRow

// crowdedPercent is the share of max_connections from which a cluster is passed over.
const crowdedPercent = 90

// The penalties, which rank clusters before their load does.
const (
	none = iota
	crowded
	down
	nowhere // nobody has an address that works
)

// penalty lets a cluster that is down be chosen if all are, since the job waits for it. One that is new has answered its registration.
func (c *Chooser) penalty(row cluster) int {
	_, err := c.registry.Stored(row.Cluster)
	switch {
	case err != nil && !row.Embedded && (!row.Watched || row.Error != ""):
		return nowhere
	case row.Error != "":
		return down
	case row.MaxConnections > 0 && 100*row.Connections >= crowdedPercent*row.MaxConnections:
		return crowded
	}
	return none
}

// openClusters leaves out those that are nowhere if there are hosts, because such an installation may have no cluster at all.
func (c *Chooser) openClusters() []cluster {
	return where(c.clusters, func(row cluster) bool {
		return row.Cluster.AcceptsProjects && (len(c.hosts) == 0 || c.penalty(row) != nowhere)
	})
}

func (c *Chooser) clusterByID(id string) cluster {
	for _, row := range c.clusters {
		if row.Cluster.ID == id {
			return row
		}
	}
	return cluster{}
}

func (c *Chooser) clusterForMain(ctx context.Context, version *int32) (cluster, error) {
	open := c.openClusters()
	if len(open) == 0 {
		remedy := "have an admin open one with axm clusters open, or register another"
		if len(c.openHosts()) > 0 {
			remedy = "set hosting to dedicated, or " + remedy
		} else if len(c.hosts) > 0 {
			remedy += "; no host accepts them either"
		}
		return cluster{}, fault.New(fault.InvalidState, "no cluster accepts projects: %s", remedy)
	}
	if version == nil {
		return c.leastLoaded(ctx, open)
	}
	matching := where(open, func(row cluster) bool { return row.Major == *version })
	if len(matching) == 0 {
		return cluster{}, refuse("postgres_version", "no open cluster is known to run PostgreSQL %d: leave postgres_version out, or set hosting to dedicated", *version)
	}
	return c.leastLoaded(ctx, matching)
}

// clusterForChildren chooses for the shared children of a dedicated main. A dump does not restore into an older version.
func (c *Chooser) clusterForChildren(ctx context.Context, main Place) (*string, error) {
	recentEnough := func(row cluster) bool { return row.Major == 0 || row.Major >= *main.Version }
	if beside := c.clusterByID(*main.HostID); beside.Embedded && recentEnough(beside) {
		return main.HostID, nil
	}
	fitting := where(c.openClusters(), recentEnough)
	if len(fitting) == 0 {
		return nil, refuse("branch_hosting", "shared branches need an open cluster with PostgreSQL %d or later, and there is none: "+
			"keep them dedicated, or have an admin open or register such a cluster", *main.Version)
	}
	chosen, err := c.leastLoaded(ctx, fitting)
	return &chosen.Cluster.ID, err
}

func (c *Chooser) leastLoaded(ctx context.Context, candidates []cluster) (cluster, error) {
	if len(candidates) == 1 {
		return candidates[0], nil // There is no need to count its branches.
	}
	reports, err := c.tx.ListClusterReports(ctx, 0, nil, int32(len(c.clusters)))
	if err != nil {
		return cluster{}, fmt.Errorf("choose cluster: %w", err)
	}
	loads := map[string]db.ListClusterReportsRow{}
	for _, report := range reports {
		loads[report.Cluster.ID] = report
	}
	return slices.MinFunc(candidates, func(a, b cluster) int {
		x, y := loads[a.Cluster.ID], loads[b.Cluster.ID]
		return cmp.Or(cmp.Compare(c.penalty(a), c.penalty(b)), cmp.Compare(x.Branches, y.Branches), cmp.Compare(x.StorageBytes, y.StorageBytes))
	}), nil
}
