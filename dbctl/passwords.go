package dbctl

import (
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
	"axiomdb/internal/pulse"
)

const (
	// restoreTimeout ends the wait for a lock whose holder the worker may not end.
	restoreTimeout = 5 * time.Second

	// Many logins fail at once, and one repair serves them all.
	restorePause = 100 * time.Millisecond

	concurrentRestores = 8
)

// watchPasswords puts a project's backend passwords back when a gateway finds that a tenant has changed one.
func (w *Worker) watchPasswords(ctx context.Context) {
	var underWay sync.Map // by project, so that each takes one place at most
	var repairs errgroup.Group
	repairs.SetLimit(concurrentRestores)
	catalog.Listen(ctx, w.catalog, catalog.PasswordsChannel, func() {}, func(projectID string) {
		if _, begun := underWay.LoadOrStore(projectID, true); begun {
			return
		}
		repairs.Go(func() error {
			defer underWay.Delete(projectID)
			if err := w.restorePasswords(ctx, projectID); err != nil && ctx.Err() == nil {
				w.logger.Warn("backend passwords not restored", "project_id", projectID, "error", err)
			}
			return pulse.Sleep(ctx, restorePause)
		})
	})
	_ = repairs.Wait() // Only the end of ctx is an error.
}

func (w *Worker) restorePasswords(ctx context.Context, projectID string) error {
	ctx, cancel := context.WithTimeout(ctx, restoreTimeout)
	defer cancel()
	project, err := w.queries.GetProject(ctx, projectID)
	if err != nil {
		return fmt.Errorf("read project: %w", err)
	}
	at, err := w.siteOf(ctx, projectID)
	if err != nil {
		return err
	}
	return at.Use(ctx, func(ctx context.Context, c primary.Handle) error { return c.ResetPasswords(ctx, w.rolesOf(project)) })
}
