package dbctl

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

// roleSettingsTimeout is how long a cluster can hold up a backup of the catalog.
const roleSettingsTimeout = time.Minute

// withRoleSettings makes a backup's task save its project's first, so that the backup's record has them too.
func (w *Worker) withRoleSettings(t task) task {
	apply := t.apply
	t.apply = func(ctx context.Context, s subject) (record, error) {
		if err := w.saveRoleSettings(ctx, s.cluster, s.project); err != nil {
			return nil, err
		}
		return apply(ctx, s)
	}
	return t
}

// saveAllRoleSettings goes on past a cluster that fails, whose projects keep what was saved before.
func (w *Worker) saveAllRoleSettings(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, roleSettingsTimeout)
	defer cancel()
	all := w.sites.all()
	failures := make([]error, len(all))
	var readers sync.WaitGroup
	for i, at := range all {
		readers.Go(func() {
			projects, err := w.queries.ListProjectsWithRoles(ctx, at.ID)
			if err == nil && len(projects) > 0 {
				err = at.Use(ctx, func(ctx context.Context, c primary.Handle) error { return w.saveRoleSettings(ctx, c, projects...) })
			}
			failures[i] = err
		})
	}
	readers.Wait()
	return errors.Join(failures...)
}

func (w *Worker) saveRoleSettings(ctx context.Context, c primary.Handle, projects ...db.Project) error {
	now, err := w.queries.Now(ctx)
	if err != nil {
		return err
	}
	// Roles without a database are being rebuilt, and may not have their settings back yet.
	databases, err := c.BranchDatabases(ctx)
	if err != nil {
		return err
	}
	inService, err := w.queries.ListProjectsOfBranches(ctx, slices.Collect(maps.Keys(databases)))
	if err != nil {
		return err
	}
	var roles []cluster.Project
	for _, project := range projects {
		if slices.Contains(inService, project.ID) {
			roles = append(roles, w.rolesOf(project))
		}
	}
	found, err := c.RoleSettings(ctx, roles...)
	if err != nil {
		return err
	}
	for projectID, settings := range found {
		text, err := json.Marshal(settings)
		if err == nil {
			err = w.queries.SaveRoleSettings(ctx, text, now, projectID)
		}
		if err != nil {
			return fmt.Errorf("save the settings of the roles of %s: %w", projectID, err)
		}
	}
	return nil
}

func (w *Worker) rebuildRoles(ctx context.Context, s subject) (warnings []string, err error) {
	if err := s.cluster.CreateRoles(ctx, s.roles); err != nil {
		return nil, err
	}
	saved, err := w.queries.GetRoleSettings(ctx, s.project.ID)
	if catalog.IsNotFound(err) {
		return nil, nil
	}
	var settings []cluster.RoleSetting
	if err == nil {
		err = json.Unmarshal(saved.Settings, &settings)
	}
	if err != nil {
		return nil, fmt.Errorf("read the saved settings of the roles: %w", err)
	}
	return s.cluster.SetRoleSettings(ctx, settings)
}
