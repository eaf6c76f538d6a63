package access

import (
	"context"
	"errors"
	"sync"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog/db"
)

// confirmInterval keeps the end of a query or a download within 2 s of the end of its caller's access.
const confirmInterval = time.Second

// While returns a context that ends once confirm refuses the caller, with the refusal as its cause.
// A catalog that does not answer ends nothing.
func While(ctx context.Context, confirm func(context.Context) error) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for ticks := time.Tick(confirmInterval); ; {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
			}
			if refusal, ok := errors.AsType[*fault.Error](confirm(ctx)); ok {
				cancel(refusal)
			}
		}
	})
	return ctx, func() { cancel(nil); watcher.Wait() }
}

// Confirm checks again what admitted the caller to a branch.
func (a Grant) Confirm(ctx context.Context, queries *db.Queries) error {
	c, err := a.Caller.again(ctx, queries)
	if err != nil || a.opened == (Permission{}) {
		return err
	}
	role, err := c.roleInProject(ctx, queries, a.Project.ID)
	if err != nil {
		return err
	}
	branch, err := queries.GetBranch(ctx, a.Branch.ID)
	if err != nil {
		return LookupError(err, "branch", a.Branch.ID)
	}
	return Grant{Role: c.RoleOnBranch(role, branch)}.Check(a.opened, "branch", branch.ID)
}

// ConfirmBackup checks again what OpenBackup has checked.
func (g *Guard) ConfirmBackup(ctx context.Context, c Caller, backup db.Backup, p Permission) error {
	c, err := c.again(ctx, g.Queries)
	if err == nil {
		_, _, err = g.OpenBackup(ctx, c, backup.ID, p)
	}
	return err
}
