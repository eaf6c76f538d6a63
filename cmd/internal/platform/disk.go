package platform

import (
	"context"
	"fmt"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
)

// maxUnreportedStops bounds the alerts that wait for the catalog. The log has those beyond it.
const maxUnreportedStops = 100

// prepareDiskGuard returns the task that raises the guard's alerts, since the guard must never wait for the catalog.
func (p *Platform) prepareDiskGuard() func(context.Context) error {
	messages := make(chan string, maxUnreportedStops)
	p.diskGuard.Ending = p.endForFullDisk
	p.diskGuard.Stopped = func(folder, database string) {
		select {
		case messages <- fmt.Sprintf("the disk of %q is nearly full, so writers in the database %q were stopped: add space, or delete data", folder, database):
		default:
		}
	}
	return func(ctx context.Context) error {
		for {
			select {
			case <-ctx.Done():
				return nil
			case message := <-messages:
				p.alertOfStop(ctx, message)
			}
		}
	}
}

func (p *Platform) endForFullDisk(database string, pids []uint32) {
	if gateway := p.servingGateway.Load(); gateway != nil {
		gateway.EndForFullDisk(database, pids)
	}
}

func (p *Platform) alertOfStop(ctx context.Context, message string) {
	err := catalog.InTx(ctx, p.databases.catalog, func(tx catalog.Tx) error {
		return alerts.Raise(ctx, tx, alerts.Alert{Kind: alerts.DiskLow, Message: message})
	})
	if err != nil && ctx.Err() == nil {
		p.config.Logger.Warn("could not raise an alert", "kind", alerts.DiskLow, "error", err)
	}
}
