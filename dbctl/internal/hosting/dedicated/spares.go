package dedicated

import (
	"context"
	"errors"
	"slices"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog"
)

func (h *Host) buildSpares(ctx context.Context) {
	h.blueprints.Build(ctx, h.DB, h.Dir(), h.Servers.Logger, h.buildSpare)
}

func (h *Host) buildSpare(ctx context.Context, b *pgcopy.Blueprint) error {
	wanted := host.Spare{ProjectID: b.Project.ID, SourceID: b.Source.BranchID, Fingerprint: b.Fingerprint, MadeAt: time.Now()}
	present := h.servers.Spares()
	if slices.ContainsFunc(present, func(s host.Spare) bool { return s.SourceID == wanted.SourceID && s.Fingerprint == wanted.Fingerprint }) {
		return nil
	}
	if surplus, err := h.surplusOf(ctx, append(present, wanted)); err != nil || surplus(wanted) {
		return err
	}
	err := h.servers.BuildSpare(ctx, wanted, b.Major, func(admin *cluster.Cluster) error {
		if err := createRoles(ctx, admin, b.Project); err != nil {
			return err
		}
		return b.BuildAlone(ctx, admin)
	})
	return errors.Join(err, h.pruneSpares(ctx)) // Its source may have been dropped meanwhile.
}

// pruneSpares also finds those whose source another worker has dropped from a cluster.
func (h *Host) pruneSpares(ctx context.Context) error {
	surplus, err := h.surplusOf(ctx, h.servers.Spares())
	if err != nil {
		return err
	}
	return h.servers.DropSpares(surplus)
}

// surplusOf holds a host to the limits of a cluster.
func (h *Host) surplusOf(ctx context.Context, spares []host.Spare) (func(host.Spare) bool, error) {
	all := make([]cluster.Spare, len(spares))
	for i, s := range spares {
		source, err := h.DB.GetBranch(ctx, s.SourceID)
		if err != nil && !catalog.IsNotFound(err) {
			return nil, err
		}
		all[i] = cluster.Spare{
			ProjectID: s.ProjectID, SourceID: s.SourceID, Fingerprint: s.Fingerprint, Age: time.Since(s.MadeAt),
			Orphaned: source.Status == catalog.Deleting || source.Status == catalog.Deleted,
		}
	}
	surplus, err := cluster.SparePolicy(h.SparePolicy).Surplus(ctx, all)
	return func(s host.Spare) bool {
		return slices.ContainsFunc(surplus, func(x cluster.Spare) bool { return x.SourceID == s.SourceID && x.Fingerprint == s.Fingerprint })
	}, err
}

func (h *Host) dropSpareOf(branchID string) error {
	return h.servers.DropSpares(func(s host.Spare) bool { return s.SourceID == branchID })
}
