package dedicated

import (
	"context"
	"errors"
	"fmt"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/names"
)

func (h branches) SetLogicalReplication(ctx context.Context, b hosting.Branch, enabled bool) error {
	if current := h.servers.Status(b.ServerID).Current; !enabled && current != nil && current.Logical {
		if err := h.checkUnreplicated(ctx, b); err != nil {
			return err
		}
	}
	defer h.policyChanged.Raise()
	if err := h.servers.Lock(ctx, b.ServerID, func(server host.Locked) error { return server.SetLogical(ctx, enabled) }); err != nil {
		return explain(err)
	}
	_, err := h.Open(ctx, b, servers.MayWake)
	return err
}

func (h branches) checkUnreplicated(ctx context.Context, b hosting.Branch) error {
	admin, err := h.Open(ctx, b, servers.MayWake)
	if err != nil {
		return err
	}
	slots, err := admin.Slots(ctx)
	if err != nil {
		return err
	}
	if len(slots) > 0 {
		return fmt.Errorf("turning logical replication off was %w: first drop the branch's replication slots, such as %q", cluster.ErrRefused, slots[0].Name)
	}
	publications, err := admin.PublicationsOfAllTables(ctx, b.Database)
	if len(publications) > 0 {
		return fmt.Errorf("turning logical replication off was %w: first drop the publication %q, which is of all tables", cluster.ErrRefused, publications[0])
	}
	return err
}

// unpublish is for a branch without logical replication that gets its own earlier content back.
// A publication of all tables would make some updates fail there, and nothing would watch for that.
func unpublish(ctx context.Context, draft *host.Draft, b hosting.Branch) (warnings []string, err error) {
	admin, err := draft.Instance().Admin(ctx)
	if err != nil {
		return nil, err
	}
	publications, err := admin.PublicationsOfAllTables(ctx, b.Database)
	for _, name := range publications {
		err = errors.Join(err, admin.DropPublication(ctx, b.Database, name))
		warnings = append(warnings, fmt.Sprintf("publication %q was left out: the branch's logical replication is off", name))
	}
	return warnings, err
}

// trouble is a lasting condition that gets one alert.
type trouble struct {
	kind    alerts.Kind
	message string
}

// WatchReplication keeps a running server's slots within their limits, and raises its alerts. It does nothing without logical replication.
func (h *Host) WatchReplication(ctx context.Context, of hosting.Hosting, serverID string) error {
	server := h.servers.Status(serverID)
	if server.Current == nil || !server.Current.Logical {
		return nil
	}
	admin, err := of.Open(ctx, hosting.Branch{ServerID: serverID}, servers.NoWake)
	if err != nil {
		return err
	}
	slots, err := admin.Slots(ctx)
	if err != nil {
		return err
	}
	var troubles []trouble
	dropErr := admin.EndConsumers(ctx, cluster.MaxConsumers)
	for _, slot := range slots {
		const remedy = "Its consumer must start over with a new slot and a new snapshot"
		switch {
		case slot.Excess != "": // The disk does not wait for the catalog.
			if err := admin.DropSlot(ctx, slot.Name); err != nil && !errors.Is(err, cluster.ErrNotFound) {
				dropErr = errors.Join(dropErr, err)
				continue
			}
			h.Servers.Logger.Warn("dropped a replication slot", "server_id", serverID, "slot", slot.Name, "reason", slot.Excess)
			troubles = append(troubles, trouble{alerts.SlotLost, fmt.Sprintf("the replication slot %q was dropped, because %s. %s", slot.Name, slot.Excess, remedy)})
		case slot.Lost:
			troubles = append(troubles, trouble{alerts.SlotLost,
				fmt.Sprintf("the replication slot %q was given up, because it held more WAL than max_slot_wal_keep_size. %s", slot.Name, remedy)})
		}
	}
	tables, err := admin.PublishedWithoutIdentity(ctx, cluster.Database{BranchID: server.BranchID})
	if len(tables) > 0 {
		troubles = append(troubles, trouble{alerts.IdentityMissing, cluster.DescribeMissingIdentity(tables)})
	}
	return errors.Join(dropErr, err, h.raise(ctx, server.BranchID, troubles))
}

// raise also forgets the branch's earlier troubles, so that one which returns is told again.
func (h *Host) raise(ctx context.Context, branchID string, troubles []trouble) error {
	return catalog.InTx(ctx, h.DB.Pool, func(tx catalog.Tx) (err error) {
		prefix, ongoing := "replication "+branchID+" ", []string{}
		for _, t := range troubles {
			episode := prefix + names.AlertID.From(t.message)
			ongoing = append(ongoing, episode)
			begun, err := tx.BeginAlertEpisode(ctx, episode)
			var branch db.Branch
			if err == nil && begun > 0 {
				if branch, err = tx.GetBranch(ctx, branchID); err == nil {
					err = alerts.Raise(ctx, tx, alerts.Alert{Kind: t.kind, ProjectID: &branch.ProjectID, BranchID: &branch.ID, Message: "in branch " + branch.Slug + ", " + t.message})
				}
			}
			if err != nil {
				return err
			}
		}
		return tx.EndAlertEpisodesBut(ctx, prefix, ongoing)
	})
}
