package host

import (
	"context"
	"errors"
)

// upgradeRoles is for content from before Content.RolesUpgraded, and comes before its first client. If it fails, the next start tries again.
func (s *server) upgradeRoles(i *Instance, record Record) {
	h := s.host
	ctx, cancel := context.WithTimeout(i.life, lookTimeout)
	defer cancel()
	admin, err := i.Admin(ctx)
	if err == nil {
		err = admin.UpgradeRoles(ctx, record.ProjectID, record.BranchID)
	}
	if err != nil {
		if !errors.Is(err, context.Canceled) {
			h.config.Logger.Warn("a server's roles were not upgraded", "server_id", s.id, "error", err)
		}
		return
	}
	h.tasks.Go(func() { // Apart, because whoever has the lock may be waiting for this start.
		_ = h.Lock(h.life, s.id, func(Locked) error {
			now := s.record
			if now.Current == nil || now.Current.Folder != record.Current.Folder {
				return nil
			}
			now.Current = new(*now.Current)
			now.Current.RolesUpgraded = true
			return s.save(now)
		})
	})
}
