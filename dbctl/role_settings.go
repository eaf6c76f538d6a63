package dbctl

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pulse"
)

const (
	// roleSettingsTimeout is how long a cluster or a host can hold up a backup of the catalog.
	roleSettingsTimeout = time.Minute

	// roleSettingsChannel asks every host to save those of its mains that run, since no other process can reach them all.
	roleSettingsChannel = "axiomdb_role_settings"

	hostsPatience, hostsPoll = 10 * time.Second, 50 * time.Millisecond
)

// SaveRoleSettings brings the catalog's record of the roles' settings up to date. It goes on past a server that
// fails, whose projects keep what was saved before. It wakes no main: those were saved when it went to sleep.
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
	hostsErr := errors.Join(w.saveRoleSettingsOfHost(ctx), w.askOtherHosts(ctx))
	readers.Wait()
	return errors.Join(errors.Join(failures...), hostsErr)
}

// askOtherHosts waits for as long as they make progress.
func (w *Worker) askOtherHosts(ctx context.Context) error {
	askedAt, err := w.db.AskHostsForRoleSettings(ctx, roleSettingsChannel)
	var before int64
	for progressAt := time.Now(); err == nil; err = pulse.Sleep(ctx, hostsPoll) {
		switch unsaved, err := w.db.CountUnsavedRoleSettings(ctx, w.hosts.LocalFolderID(), askedAt); {
		case err != nil || unsaved == 0:
			return err
		case unsaved != before:
			before, progressAt = unsaved, time.Now()
		case time.Since(progressAt) > hostsPatience:
			return fmt.Errorf("the hosts of %d project(s) have not answered", unsaved)
		}
	}
	return err
}

func (w *Worker) answerForRoleSettings(ctx context.Context) {
	catalog.Listen(ctx, w.db.Pool, roleSettingsChannel, func() {}, func(string) {
		if err := w.saveRoleSettingsOfHost(ctx); err != nil && ctx.Err() == nil {
			w.config.Logger.Warn("settings of roles not saved", "error", err)
		}
	})
}

func (w *Worker) saveRoleSettingsOfHost(ctx context.Context) error {
	if h := w.hosts.local; h != nil {
		return h.OnRunning(ctx, w.saveRoleSettingsOfMain)
	}
	return nil
}

// saveRoleSettingsOfMain does nothing for the server of a child, or for one that sleeps.
func (w *Worker) saveRoleSettingsOfMain(ctx context.Context, h hosting.Hosting, serverID string) error {
	projects, err := w.db.ListProjectsWithMainOn(ctx, serverID)
	if err != nil || len(projects) == 0 {
		return err
	}
	server, err := h.Open(ctx, hosting.Branch{ServerID: serverID}, servers.NoWake)
	if errors.Is(err, servers.ErrAsleep) || errors.Is(err, servers.ErrNotHere) {
		return nil
	} else if err != nil {
		return err
	}
	return w.tasks.Archives.SaveRoleSettings(ctx, server, projects...)
}
