package platform

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"axiomdb/cmd/internal/datadir"
)

// tokenCheckInterval is also how long a revoked admin.token waits for its successor.
const tokenCheckInterval = time.Minute

// tokenKeeper sees to it that admin.token always holds a token that works.
type tokenKeeper struct {
	dir *datadir.Dir
	// renew returns current if it has enough life left, else a new token.
	renew  func(ctx context.Context, current string) (string, error)
	logger *slog.Logger
}

func (k tokenKeeper) run(ctx context.Context) error {
	ticker := time.NewTicker(tokenCheckInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			if err := k.refresh(ctx); err != nil && ctx.Err() == nil {
				k.logger.Error("the admin token was not checked; trying again later", "error", err)
			}
		}
	}
}

func (k tokenKeeper) refresh(ctx context.Context) error {
	current, err := k.dir.AdminToken()
	if err != nil {
		return err
	}
	next, err := k.renew(ctx, current)
	if err != nil {
		return fmt.Errorf("renew the admin token: %w", err)
	}
	if next == current {
		return nil
	}
	if err := k.dir.SetAdminToken(next); err != nil {
		return err
	}
	k.logger.Info("wrote a new admin token", "file", k.dir.AdminTokenPath())
	return nil
}
