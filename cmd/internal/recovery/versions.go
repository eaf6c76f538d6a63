package recovery

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/pg/pgtools"
)

// chooseVersions records that of each dedicated main: the one in its folder or, if that is lost, the oldest installed one that will do.
// It updates branches. A refusal changes no project, so that the next run can still use their histories.
func (r *rebuilder) chooseVersions(ctx context.Context, branches []db.ListLiveBranchesRow) error {
	var installed []int
	for _, tools := range pgtools.Servers(r.PGBin) {
		installed = append(installed, tools.Major)
	}
	slices.Sort(installed)
	chosen := map[string]int32{} // by project, where it changes
	var changed []db.ListLiveBranchesRow
	for _, b := range branches {
		if !b.Branch.Protected || b.Branch.Hosting != db.Dedicated || b.PostgresVersion == nil || !r.held.covers(b) {
			continue
		}
		recorded, version := int(*b.PostgresVersion), r.worker.VersionOf(b.Branch.ServerID)
		if !r.held.has(b.Branch.ServerID, b.Branch.ID) {
			least := max(recorded, r.PostgresVersion)
			i, _ := slices.BinarySearch(installed, least)
			if i == len(installed) { // With --allow-loss, it would otherwise pass for a loss.
				return fmt.Errorf("%s needs PostgreSQL %d or later: install it", nameOf(b), least)
			}
			version = installed[i]
		}
		if version != recorded && version != 0 {
			chosen[b.Branch.ProjectID], changed = int32(version), append(changed, b)
		}
	}
	var losses error
	for i := range branches {
		if version, changes := chosen[branches[i].Branch.ProjectID]; changes {
			branches[i].PostgresVersion = &version
			losses = errors.Join(losses, r.checkNoLoss(ctx, branches[i]))
		}
	}
	if losses != nil {
		return fmt.Errorf("%w\nRestore on the history's version of PostgreSQL, or accept the backups with --allow-loss", losses)
	}
	for _, b := range changed {
		version := chosen[b.Branch.ProjectID]
		if err := r.queries.SetPostgresVersion(ctx, version, b.Branch.ProjectID); err != nil {
			return err
		}
		r.say("%s/%s: is now on PostgreSQL %d, and was on %d", b.AppKey, b.Env, version, *b.PostgresVersion)
	}
	return nil
}

func (r *rebuilder) checkNoLoss(ctx context.Context, b db.ListLiveBranchesRow) error {
	if r.AllowLoss || !r.held.covers(b) || r.held.has(b.Branch.ServerID, b.Branch.ID) {
		return nil
	}
	found, err := r.findSources(ctx, b)
	if err = errors.Join(err, found.loss); err != nil {
		return fmt.Errorf("%s: %w", nameOf(b), err)
	}
	return nil
}
