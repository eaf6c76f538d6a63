package dbctl

import (
	"context"
	"os"
	"time"

	"axiomdb/dbctl/internal/notify"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/db"
)

const diskCheckInterval = 30 * time.Second

func (w *Worker) alertChores() []chore {
	// An operator who samples more often than this wants to hear sooner too.
	every := func(longest time.Duration) time.Duration { return min(longest, w.sampleInterval) }
	chores := []chore{
		{"announce alerts", every(sweepInterval), w.notifier.Announce, w.lookout.alerts},
		{"prune alerts", time.Hour, w.queries.PruneAlerts, nil},
	}
	if w.notifier.HasWebhook() {
		chores = append(chores, chore{"deliver alerts", every(sweepInterval), w.notifier.Deliver, w.lookout.deliveries})
	}
	if w.dataDir != "" {
		host, _ := os.Hostname() // Without one, machines with the same folder share an episode.
		watch := w.notifier.Watch(alerts.DiskLow, host+":"+w.dataDir, notify.LowDisk(w.dataDir))
		chores = append(chores, chore{"watch disk", every(diskCheckInterval), watch.Pass, nil})
	}
	return chores
}

func alertOnBranch(ctx context.Context, tx catalog.Tx, branch db.Branch, message string) error {
	return alerts.Raise(ctx, tx, alerts.Alert{Kind: alerts.BranchFailed, ProjectID: &branch.ProjectID, BranchID: &branch.ID, Message: message})
}
