package dbctl

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pulse"
)

const (
	// restoreTimeout ends the wait for a lock whose holder the worker may not end.
	restoreTimeout = 5 * time.Second

	// Many logins fail at once, and one repair serves them all.
	restorePause = 100 * time.Millisecond

	concurrentRestores = 8

	// roleSettingsTimeout is how long a cluster can hold up a backup of the catalog.
	roleSettingsTimeout = time.Minute
)

// watchPasswords puts a project's backend passwords back when a gateway finds that a tenant has changed one.
func (w *Worker) watchPasswords(ctx context.Context) {
	var underWay sync.Map // by project, so that each takes one slot at most
	var repairs errgroup.Group
	repairs.SetLimit(concurrentRestores)
	catalog.Listen(ctx, w.db.Pool, catalog.PasswordsChannel, func() {}, func(projectID string) {
		if _, begun := underWay.LoadOrStore(projectID, true); begun {
			return
		}
		repairs.Go(func() error {
			defer underWay.Delete(projectID)
			if err := w.restorePasswords(ctx, projectID); err != nil && ctx.Err() == nil {
				w.config.Logger.Warn("backend passwords not restored", "project_id", projectID, "error", err)
			}
			return pulse.Sleep(ctx, restorePause)
		})
	})
	_ = repairs.Wait() // Only the end of ctx is an error.
}

func (w *Worker) restorePasswords(ctx context.Context, projectID string) error {
	ctx, cancel := context.WithTimeout(ctx, restoreTimeout)
	defer cancel()
	project, err := w.db.GetProject(ctx, projectID)
	if err != nil {
		return fmt.Errorf("read project: %w", err)
	}
	serverIDs, err := w.db.ListServersOfProject(ctx, projectID)
	for _, id := range serverIDs {
		err = errors.Join(err, hosting.Use(ctx, w.clusters, id, func(ctx context.Context, h hosting.Hosting) error {
			server, err := h.Open(ctx, hosting.Branch{ServerID: id}, servers.NoWake) // One that has refused a password is awake.
			if err != nil {
				return err
			}
			return server.ResetPasswords(ctx, hosting.RolesOf(w.config.Key, project))
		}))
	}
	return err
}

// SaveRoleSettings brings the catalog's record of the roles' settings up to date.
// It goes on past a cluster that fails, whose projects keep what was saved before.
func (w *Worker) SaveRoleSettings(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, roleSettingsTimeout)
	defer cancel()
	all := w.clusters.All()
	failures := make([]error, len(all))
	var readers sync.WaitGroup
	for i, c := range all {
		readers.Go(func() {
			projects, err := w.db.ListProjectsWithRoles(ctx, c.ID)
			if err == nil && len(projects) > 0 {
				err = c.Follower.Use(ctx, func(ctx context.Context, admin *cluster.Cluster) error {
					return w.tasks.Archives.SaveRoleSettings(ctx, admin, projects...)
				})
			}
			failures[i] = err
		})
	}
	readers.Wait()
	return errors.Join(failures...)
}
