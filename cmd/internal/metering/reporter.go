// Package metering carries a gateway's counts into the catalog, where they outlive
// the process and add up over all gateways.
package metering

import (
	"context"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
	"axiomdb/internal/pulse"
	"axiomdb/proxy"
)

const (
	// A change in the number of connections is reported this soon.
	checkInterval = 500 * time.Millisecond

	// Time and bytes can wait. The catalog takes a gateway that is silent for three such intervals as dead.
	trafficInterval = 5 * time.Second

	repeatInterval = time.Hour
	reportTimeout  = 5 * time.Second
)

// Reporter reports for one run of one gateway.
type Reporter struct {
	catalog *pgxpool.Pool
	read    func() []proxy.Usage
	logger  *slog.Logger
	id      string

	reported             map[string]proxy.Usage // by branch id
	lastReport, lastFull time.Time
	failing              bool
}

// NewReporter returns a reporter of what read returns.
func NewReporter(catalog *pgxpool.Pool, read func() []proxy.Usage, logger *slog.Logger) *Reporter {
	return &Reporter{catalog: catalog, read: read, logger: logger, id: names.GatewayID.New()}
}

// Run reports until ctx ends, and once more then.
func (r *Reporter) Run(ctx context.Context) error {
	for ctx.Err() == nil {
		select {
		case <-pulse.After(checkInterval):
		case <-ctx.Done():
			r.lastReport = time.Time{}
		}
		err := r.report(context.WithoutCancel(ctx), time.Now())
		if err != nil && !r.failing {
			r.logger.Warn("the gateway keeps its counts until the catalog takes them", "error", err)
		}
		r.failing = err != nil
	}
	return nil
}

func (r *Reporter) report(ctx context.Context, now time.Time) error {
	full, due := now.Sub(r.lastFull) >= repeatInterval, now.Sub(r.lastReport) >= trafficInterval
	current := map[string]proxy.Usage{}
	news := db.ReportReadingsParams{GatewayID: r.id}
	for _, u := range r.read() {
		current[u.BranchID] = u
		old := r.reported[u.BranchID]
		if u == old && !full {
			continue
		}
		due = due || u.Connections != old.Connections || u.OpenConnections != old.OpenConnections
		news.BranchIds = append(news.BranchIds, u.BranchID)
		news.OpenConnections = append(news.OpenConnections, int32(u.OpenConnections))
		news.Connections = append(news.Connections, int64(u.Connections))
		news.ConnectionSeconds = append(news.ConnectionSeconds, u.ConnectionTime.Seconds())
		news.BytesIn = append(news.BytesIn, int64(u.BytesIn))
		news.BytesOut = append(news.BytesOut, int64(u.BytesOut))
	}
	if !due || len(news.BranchIds) == 0 {
		return nil
	}

	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	err := catalog.InTx(ctx, r.catalog, func(tx catalog.Tx) error {
		// A report that was given up on may still be running, and the two must not add the same news.
		if err := tx.LockUntilCommit(ctx, "readings/"+r.id); err != nil {
			return err
		}
		if err := tx.ReportReadings(ctx, news); err != nil || !full {
			return err
		}
		return tx.PruneGatewayReadings(ctx, r.id)
	})
	if err != nil {
		return err
	}
	if r.reported, r.lastReport = current, now; full {
		r.lastFull = now
	}
	return nil
}
