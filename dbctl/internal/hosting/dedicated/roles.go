package dedicated

import (
	"context"
	"fmt"
	"slices"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/pgcopy"
)

// donorOf returns the id of the branch whose listed roles come with a content, or "". A branch that is restored
// in place keeps its own list, so that no backup brings a login back.
func donorOf(b hosting.Branch, jobID string, from hosting.Content) string {
	donor := from.Source.BranchID
	if from.Archive != nil && jobID == "" {
		donor = pgcopy.BranchOf(from.Manifest)
	}
	if donor == b.BranchID {
		return ""
	}
	return donor
}

// inheritRoles follows the publication of a draft, also when a job is repeated after that.
func (h *Host) inheritRoles(ctx context.Context, b hosting.Branch, donorID string) error {
	if donorID == "" {
		return nil
	}
	if err := h.DB.InheritBranchRoles(ctx, donorID, b.BranchID); err != nil {
		return fmt.Errorf("record the inherited roles: %w", err)
	}
	return nil
}

// matchRoles gives a draft the logins that the catalog has now, whichever its content had.
func (h *Host) matchRoles(ctx context.Context, draft *host.Draft, b hosting.Branch, donorID string) error {
	admin, err := draft.Instance().Admin(ctx)
	if err != nil {
		return err
	}
	listed, err := h.ListedRoles(ctx, b.Project, b.BranchID, "")
	if err != nil {
		return err
	}
	inherited, err := h.ListedRoles(ctx, b.Project, donorID, "")
	if err != nil {
		return err
	}
	for _, role := range inherited {
		role.Replication = false // A copy never inherits the right to replicate.
		if !slices.ContainsFunc(listed, func(own cluster.ListedRole) bool { return own.Name == role.Name }) {
			listed = append(listed, role)
		}
	}
	if err := admin.AllowCreateRole(ctx, b.Project); err != nil {
		return fmt.Errorf("let the owner role create roles: %w", err)
	}
	draft.Content.RolesUpgraded = true
	return admin.MatchRoles(ctx, b.Project, b.Database, listed, cluster.RoleChange{})
}
