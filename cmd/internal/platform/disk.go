package platform

import (
	"context"
	"fmt"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/embedded"
)

// maxUnreportedStops bounds the alerts that wait for the catalog. The log has those beyond it.
const maxUnreportedStops = 100

// guardDisk raises the alerts apart from the guard, which must never wait for the catalog.
func (p *Platform) guardDisk(cluster *embedded.Cluster) {
	stops := make(chan string, maxUnreportedStops)
	p.life.run("disk guard", func(ctx context.Context) error {
		cluster.GuardDisk(ctx, p.endForFullDisk, func(database string) {
			select {
			case stops <- database:
			default:
			}
		})
		return nil
	})
	p.life.runBriefly("disk alerts", func(ctx context.Context) error {
		for {
			select {
			case <-ctx.Done():
				return nil
			case database := <-stops:
				p.alertOfStop(ctx, database)
			}
		}
	})
}

func (p *Platform) endForFullDisk(database string, pids []uint32) {
	if gateway := p.servingGateway.Load(); gateway != nil {
		gateway.EndForFullDisk(database, pids)
	}
}

func (p *Platform) alertOfStop(ctx context.Context, database string) {
	message := fmt.Sprintf("the disk of %q is nearly full, so writers in the database %q were stopped: add space, or delete data", p.dir.Path(), database)
	err := catalog.InTx(ctx, p.databases.catalog, func(tx catalog.Tx) error {
		return alerts.Raise(ctx, tx, alerts.Alert{Kind: alerts.DiskLow, Message: message})
	})
	if err != nil && ctx.Err() == nil {
		p.config.Logger.Warn("could not raise an alert", "kind", alerts.DiskLow, "error", err)
	}
}
