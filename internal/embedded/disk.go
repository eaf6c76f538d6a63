package embedded

import (
	"context"

	"axiomdb/internal/diskguard"
)

// GuardDisk keeps the cluster from filling its disk, until ctx ends. See diskguard.Config for the callbacks.
func (c *Cluster) GuardDisk(ctx context.Context, ending func(database string, pids []uint32), stopped func(database string)) {
	diskguard.Run(ctx, diskguard.Config{
		DataDir: c.folder.join(dataName), ReserveFile: c.folder.join(reserveName), URL: c.URL("postgres"),
		Configure: func(settings diskguard.Settings) error {
			return c.writeSettings(func(t *tuning) { t.forDisk = settings })
		},
		Ending: ending, Stopped: stopped, Logger: c.config.Logger,
	})
}

// prepareDisk comes before anything is written for a start, since it may have to make room.
func (c *Cluster) prepareDisk() error {
	settings, err := diskguard.Prepare(c.folder.join(reserveName), c.config.Logger)
	if err != nil {
		return err
	}
	return c.writeSettings(func(t *tuning) {
		if t.resting = false; t.forDisk == nil { // After a crash, the guard's own are still right.
			t.forDisk = settings
		}
	})
}
