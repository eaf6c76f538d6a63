package pgcopy

import (
	"context"

	"axiomdb/dbctl/internal/cluster"
)

func (c copier) cloneOrFill(ctx context.Context, build *cluster.Build) (warnings, error) {
	inv, err := c.clone(ctx, build)
	if err != nil {
		return nil, err
	}
	if inv == nil {
		return c.fillWithData(ctx, build)
	}
	if err := c.adoptClone(ctx, build); err != nil {
		return nil, err
	}
	return c.applySettings(ctx, build, inv.settings)
}

// clone returns the source's inventory if the build now has a copy of its files, and otherwise nil.
// Files hold all that a restore leaves out or changes, so only a source without warnings is cloned.
func (c copier) clone(ctx context.Context, build *cluster.Build) (*inventory, error) {
	if c.crossServer() {
		return nil, nil
	}
	source, err := c.from.Locate(ctx, c.Source)
	if err != nil {
		return nil, err
	}
	if vacant, err := c.from.AwaitVacancy(ctx, source, c.Release); err != nil || !vacant {
		return nil, err
	}
	c.scope = archivedRows // Sizing the tables would wait for their locks.
	inv, err := c.inspect(ctx, c.from.Admin(source.Name))
	if err != nil || len(inv.warnings) > 0 {
		return nil, nil // The capture tries again if the source has moved, and reports any other fault.
	}
	size, err := c.from.SizeAt(ctx, source)
	if err != nil {
		return nil, err
	}
	c.meter.measure(StepClone, size, nil)
	if cloned, err := build.Clone(ctx, source, size); err != nil || !cloned {
		return nil, err
	}
	// A session may have come and gone since the first look.
	again, err := c.inspect(ctx, build.Admin())
	if err != nil {
		return nil, err
	}
	if len(again.warnings) > 0 {
		return nil, build.Clear(ctx)
	}
	return inv, nil
}

// adoptClone ends as a restore does.
func (c copier) adoptClone(ctx context.Context, build *cluster.Build) error {
	admin, err := build.Admin().Connect(ctx)
	if err != nil {
		return err
	}
	defer cluster.Disconnect(ctx, admin)
	return c.Project.ReinstateDefaultPrivileges(ctx, admin)
}
