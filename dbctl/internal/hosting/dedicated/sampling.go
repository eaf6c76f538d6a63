package dedicated

import (
	"context"

	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog/servers"
)

// IsRunning implements sampler.Host.
func (h *Host) IsRunning(serverID string) bool {
	return h.servers.Status(serverID).State == host.Running
}

// Footprints implements sampler.Host.
func (h *Host) Footprints(ctx context.Context, serverIDs []string) ([]host.Footprint, error) {
	return h.servers.Footprints(ctx, serverIDs)
}

// OnRunning is OnEach for the servers that run. Work may fail on one that is stopped, reset or deleted under it, which is no error.
func (h *Host) OnRunning(ctx context.Context, work Work) error {
	running := h.idsOf(func(s host.Status) bool { return s.State == host.Running })
	return h.OnEach(ctx, running, func(ctx context.Context, b hosting.Hosting, serverID string) error {
		instance, release, err := h.servers.Hold(ctx, serverID, servers.NoWake)
		if err != nil {
			return ctx.Err()
		}
		defer release()
		if err := work(ctx, b, serverID); !instance.IsStopped() {
			return err
		}
		return nil
	})
}

func (h *Host) contentChanged(projectID string) {
	if h.ContentChanged != nil {
		h.ContentChanged(projectID)
	}
}
