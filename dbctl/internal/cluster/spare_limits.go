package cluster

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"axiomdb/internal/limits"
)

// sparesLock is held to build a spare and to prune them. So to its holder, an unfinished spare is an abandoned one.
const sparesLock = "spares"

// SparePolicy returns the limits of each of these projects.
type SparePolicy func(ctx context.Context, projectIDs []string) (map[string]limits.Values, error)

// surplus picks the spares that are of no use or too old and then, to meet the limits, the oldest.
func (policy SparePolicy) surplus(ctx context.Context, spares []Spare) ([]Spare, error) {
	if len(spares) == 0 {
		return nil, nil
	}
	projectIDs := make([]string, len(spares))
	for i, s := range spares {
		projectIDs[i] = s.projectID
	}
	limitsOf, err := policy(ctx, projectIDs)
	if err != nil {
		return nil, err
	}
	var surplus []Spare
	keptSources, keptInProject := map[string]bool{}, map[string]int{}
	for _, s := range slices.SortedStableFunc(slices.Values(spares), func(a, b Spare) int { return cmp.Compare(a.age, b.age) }) {
		l := limitsOf[s.projectID]
		if s.usable && s.age < time.Duration(l.SpareRetentionMinutes)*time.Minute &&
			!keptSources[s.sourceID] && keptInProject[s.projectID] < l.MaxSpares && len(keptSources) < l.MaxClusterSpares {
			keptSources[s.sourceID] = true
			keptInProject[s.projectID]++
		} else {
			surplus = append(surplus, s)
		}
	}
	return surplus, nil
}

// PruneSpares drops the spares that the policy does not keep, and what a crash left of
// any. It leaves that to a build that is under way, which began by doing the same.
func (c *Cluster) PruneSpares(ctx context.Context, policy SparePolicy) error {
	if err := c.pruneSpares(ctx, policy); err != nil {
		return fmt.Errorf("prune spares: %w", err)
	}
	return nil
}

func (c *Cluster) pruneSpares(ctx context.Context, policy SparePolicy) error {
	findSurplus := func(db querier) ([]Spare, error) {
		spares, err := listSpares(ctx, db, spareNamePrefix)
		if err != nil {
			return nil, err
		}
		return policy.surplus(ctx, spares)
	}
	// Most passes end here, without a new backend.
	if surplus, err := findSurplus(c.pool); err != nil || len(surplus) == 0 {
		return err
	}
	conn, err := c.maintenance().Connect(ctx)
	if err != nil {
		return err
	}
	defer Disconnect(ctx, conn)
	var locked bool
	if err := conn.QueryRow(ctx, `SELECT pg_try_advisory_lock($1)`, lockKey(sparesLock, "")).Scan(&locked); err != nil || !locked {
		return err
	}
	surplus, err := findSurplus(conn)
	if err != nil {
		return err
	}
	return c.dropSpares(ctx, conn, surplus)
}
