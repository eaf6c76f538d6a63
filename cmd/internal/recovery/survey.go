package recovery

import (
	"context"
	"errors"
	"maps"
	"path/filepath"
	"slices"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

// holdings say which branches the servers have, as far as this run can work on them.
type holdings struct {
	// clusters has the names of the databases, by the ids of cluster and branch.
	clusters map[string]map[string]string
	// hostID is empty if this run has no host's folder. hosted has the ids of its branches, by server id.
	hostID string
	hosted map[string]string
}

func (h holdings) covers(b db.ListLiveBranchesRow) bool {
	if b.Branch.Hosting == db.Dedicated {
		return *b.HostID == h.hostID
	}
	return h.clusters[b.Branch.ServerID] != nil
}

func (h holdings) has(serverID, branchID string) bool {
	return h.clusters[serverID][branchID] != "" || h.hosted[serverID] == branchID
}

// surveyClusters also names the databases that the catalog does not know.
func (r *rebuilder) surveyClusters(ctx context.Context) (problems error) {
	all, err := r.queries.ListClusters(ctx)
	if err != nil {
		return err
	}
	r.held.clusters = map[string]map[string]string{}
	for _, c := range all {
		if r.Clusters[c.Name] == Skip {
			r.say("The cluster %s is skipped. If it comes back without its data, run `axiomd restore --keep-catalog`.", c.Name)
			continue
		}
		databases, err := r.worker.Databases(ctx, c.ID)
		if err != nil {
			problems = errors.Join(problems, err)
			continue
		}
		r.held.clusters[c.ID] = databases
		var strangers []string
		for id, name := range databases {
			if _, err := r.queries.GetBranch(ctx, id); catalog.IsNotFound(err) {
				strangers = append(strangers, name)
			}
		}
		if slices.Sort(strangers); len(strangers) > 0 {
			r.say("The cluster %s holds branches that this catalog lacks. Their databases stay, for its admin to dump and drop: %s", c.Name, someOf(strangers))
		}
	}
	return problems
}

// surveyHosts also names the folders that the catalog does not know, and the hosts that are left to other runs.
func (r *rebuilder) surveyHosts(ctx context.Context) error {
	all, err := r.queries.ListHostStates(ctx, 0, nil)
	if err != nil {
		return err
	}
	for _, h := range all {
		branches, err := r.queries.CountBranchesOnHost(ctx, h.Host.ID)
		switch {
		case err != nil:
			return err
		case r.worker.IsHost(h.Host.ID):
			r.held.hostID, r.held.hosted = h.Host.ID, r.worker.HostedBranches()
		case h.Watched && branches > 0:
			r.say("The host %s is running, so its %d branches were not checked.", h.Host.Name, branches)
		case branches > 0 && r.store.IsRehearsal():
			r.say("The host %s is no part of this rehearsal, so its %d branches are out of reach. To add it, run `axiomd restore --keep-catalog --replace-host %[1]s` with an empty --host-dir.",
				h.Host.Name, branches)
		case branches > 0:
			r.say("The host %s and its %d branches are NOT RESTORED by this run. Before you start it, run `axiomd restore --keep-catalog` on its machine, with --replace-host %[1]s if its folder is lost.",
				h.Host.Name, branches)
		}
	}
	var strangers []string
	for _, serverID := range slices.Sorted(maps.Keys(r.held.hosted)) {
		if _, err := r.queries.GetBranch(ctx, r.held.hosted[serverID]); catalog.IsNotFound(err) {
			strangers = append(strangers, serverID)
		}
	}
	if len(strangers) > 0 {
		r.say("%s holds branches that this catalog lacks. Their folders stay, for you to dump and delete: %s", filepath.Join(r.hostDir(), "servers"), someOf(strangers))
	}
	return nil
}
