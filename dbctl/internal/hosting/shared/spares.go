package shared

import (
	"context"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/pgcopy"
)

func (c *Cluster) buildSpares(ctx context.Context) {
	c.blueprints.Build(ctx, c.DB, c.Dir(), c.Logger, func(ctx context.Context, b *pgcopy.Blueprint) error {
		return c.Follower.Use(ctx, func(ctx context.Context, _ *cluster.Cluster) error { return b.Build(ctx, c.SparePolicy) })
	})
}

func (c *Cluster) pruneSpares(ctx context.Context) error {
	return c.Follower.Use(ctx, func(ctx context.Context, admin *cluster.Cluster) error { return admin.PruneSpares(ctx, c.SparePolicy) })
}
