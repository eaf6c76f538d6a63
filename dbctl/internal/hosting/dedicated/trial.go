package dedicated

import (
	"context"
	"fmt"
	"sync"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/hosting"
)

// trialServerID is no branch's. Its drafts are never published, so the host's next start removes what a crash leaves.
const trialServerID = "trial"

// WithTrialServer calls work with an empty server of main's version, which has the project's roles, and then removes it.
func (h *Host) WithTrialServer(ctx context.Context, p cluster.Project, work func(*cluster.Cluster) error) error {
	if h.replaced.Load() {
		return h.errReplaced()
	}
	mainID, err := h.DB.GetMainID(ctx, p.ID)
	if err != nil {
		return fmt.Errorf("read main: %w", err)
	}
	plan, err := h.DB.GetServerPlan(ctx, mainID)
	if err != nil {
		return fmt.Errorf("read the project's settings: %w", err)
	}
	roleSettings, err := branches{h, new(sync.WaitGroup)}.lastRoleSettings(ctx, hosting.Branch{ServerID: trialServerID, Project: p})
	if err != nil {
		return err
	}
	return h.servers.Lock(ctx, trialServerID, func(server host.Locked) error {
		return server.WithDraft(host.Policy{}, func(draft *host.Draft) error {
			admin, _, err := startEmpty(ctx, draft, int(plan.Version), p, roleSettings)
			if err != nil {
				return err
			}
			return work(admin)
		})
	})
}
