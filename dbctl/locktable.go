package dbctl

import (
	"context"
	"log/slog"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/pulse"
)

// guardLockTable is no chore: it keeps one connection for as long as it can, since a full lock table lets nobody log in.
func guardLockTable(ctx context.Context, s *site, logger *slog.Logger) {
	ended := func(h cluster.LockHolder) {
		logger.Warn("ended a session that filled the lock table", "project_id", h.Project, "database", h.Database, "role", h.Role, "locks", h.Locks)
	}
	for {
		err := s.Use(ctx, func(ctx context.Context, c primary.Handle) error { return c.GuardLockTable(ctx, ended) })
		if pulse.Sleep(ctx, time.Second) != nil {
			return
		}
		logger.Debug("guarding the lock table anew", "error", err)
	}
}
