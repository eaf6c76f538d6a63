package dedicated

import (
	"context"

	"axiomdb/dbctl/internal/host"
)

// Supervisor is for tests, whose branches have no rows in the catalog to give them a policy.
func (h *Host) Supervisor() *host.Host { return h.servers }

func (h *Host) BuildSpares(ctx context.Context) { h.buildSpares(ctx) }

func (h *Host) PruneSpares(ctx context.Context) error { return h.pruneSpares(ctx) }
