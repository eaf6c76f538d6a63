package dbctl

import (
	"context"
	"os"
	"time"

	"axiomdb/dbctl/internal/backups"
	"axiomdb/dbctl/internal/chore"
	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/hosting/shared"
	"axiomdb/dbctl/internal/notify"
	"axiomdb/dbctl/internal/retention"
	"axiomdb/internal/catalog/alerts"
)

// archiveTimeout is for the chores that read or write whole archives.
const archiveTimeout = 48 * time.Hour

// every shortens an interval for an operator who samples more often, and so wants to hear sooner too.
func (w *Worker) every(interval time.Duration, name string, pass func(context.Context) error) chore.Chore {
	return chore.Every(min(interval, w.config.SampleInterval), name, pass)
}

// chores are those that touch no server.
func (w *Worker) chores() []chore.Chore {
	expirer := &retention.Expirer{DB: w.db, Grace: w.config.ExpiryGrace}
	archives := w.tasks.Archives
	chores := []chore.Chore{
		w.every(time.Second, "expire branches", expirer.ExpireBranches),
		w.every(time.Second, "remove expired network rules", expirer.RemoveExpiredRules),
		w.every(time.Second, "note quota states", w.tasks.Sampler.NoteQuotaStates),
		w.every(time.Second, "announce alerts", w.notifier.Announce),
		w.every(time.Minute, "renew the claim on the backup store", w.notifier.Watch(alerts.BackupFailed, "owner of the store", archives.CheckOwner).Pass),
		chore.Every(time.Hour, "create audit partitions", w.db.CreateAuditPartitions),
		chore.Every(time.Hour, "purge old records", expirer.PurgeRecords),
		chore.Every(time.Hour, "prune samples and usage", w.tasks.Sampler.Prune),
		chore.Every(time.Hour, "prune alerts", w.db.PruneAlerts),
	}
	if w.notifier.HasWebhook() {
		chores = append(chores, w.every(time.Second, "deliver alerts", w.notifier.Deliver))
	}
	if dir := w.config.DataDir; dir != "" {
		host, _ := os.Hostname() // Without one, machines with the same folder share an episode.
		chores = append(chores, w.every(30*time.Second, "watch disk", w.notifier.Watch(alerts.DiskLow, host+":"+dir, notify.LowDisk(dir)).Pass))
	}
	if archives.HasStore() {
		chores = append(chores,
			w.every(time.Minute, "schedule backups", func(ctx context.Context) error { return backups.Schedule(ctx, w.db.Pool, w.config.SampleInterval) }),
			w.every(15*time.Second, "compare backup stores", w.notifier.Watch(alerts.BackupFailed, "stores of workers", archives.CompareStores()).Pass),
			w.every(time.Minute, "delete leftover archives", archives.Sweep),
			w.every(time.Minute, "expire backups", archives.Expire).Within(archiveTimeout),
			w.every(time.Minute, "back the catalog up", w.catalogBackup.Pass).Within(archiveTimeout),
		)
	}
	return chores
}

// serverChores are the same under any hosting. They run apart for each server, so that one that hangs delays no other.
func (w *Worker) serverChores(host hosting.Host, serverID string) []chore.Chore {
	on := func(pass func(context.Context, hosting.Hosting, string) error) func(context.Context) error {
		return func(ctx context.Context) error {
			return host.Use(ctx, func(ctx context.Context, h hosting.Hosting) error { return pass(ctx, h, serverID) })
		}
	}
	return []chore.Chore{
		chore.Every(w.config.SampleInterval, "take samples", on(w.tasks.Sampler.Round)),
		chore.Every(time.Minute, "drop leftovers", on(w.tasks.Sweep)),
		w.every(time.Minute, "sweep retired databases", on(w.tasks.SweepRetired)),
	}
}

func (w *Worker) clusterChores(c *shared.Cluster) []chore.Chore {
	chores := w.serverChores(c, c.ID)
	if w.tasks.Archives.HasStore() {
		chores = append(chores, w.every(time.Minute, "try backups", func(ctx context.Context) error {
			return c.Follower.Use(ctx, func(ctx context.Context, admin *cluster.Cluster) error {
				return w.tasks.Archives.Try(ctx, admin, c.ID, c.Dir())
			})
		}).Within(archiveTimeout))
	}
	return chores
}
