package dbctl

import (
	"context"
	"errors"
	"fmt"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
)

// nameAttempts bounds how often a tenant can take a name back while a branch is being built for it.
const nameAttempts = 3

// takeName runs work that gives a branch's database this name, and moves scratch databases out of its way.
func (w *Worker) takeName(ctx context.Context, c primary.Handle, name string, work func() error) error {
	for attempt := 1; ; attempt++ {
		err := work()
		if attempt == nameAttempts || !errors.Is(err, cluster.ErrNameTaken) {
			return err
		}
		if err := w.moveScratchAside(ctx, c, name); err != nil {
			return err
		}
	}
}

// moveScratchAside leaves alone a database that belongs to no project of this catalog.
func (w *Worker) moveScratchAside(ctx context.Context, c primary.Handle, name string) error {
	occupant, found, err := c.FindOccupant(ctx, name)
	if err != nil || !found {
		return err
	}
	project, err := w.queries.GetProject(ctx, occupant.ProjectID)
	if catalog.IsNotFound(err) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("read the project that has %s: %w", name, err)
	}
	aside, err := c.MoveAside(ctx, w.rolesOf(project), occupant)
	if err != nil || aside == "" {
		return err
	}
	w.logger.Info("renamed a scratch database whose name a branch needs", "project_id", project.ID, "from", name, "to", aside)
	if err := w.queries.NoteScratchMovedAside(ctx, project.ID, occupant.OID, aside); err != nil {
		return fmt.Errorf("note the new name of %s: %w", name, err)
	}
	return nil
}
