// Package notify brings alerts to the operator: as a log line, a Prometheus
// counter and a webhook. Any number of workers may do so from one catalog.
package notify

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/db"
)

// With these, the last attempt comes a little over 24 hours after the first.
const (
	maxAttempts  = 24
	firstPause   = 2 * time.Second
	longestPause = 2 * time.Hour
)

// Notifier is safe for concurrent use.
type Notifier struct {
	pool    *pgxpool.Pool
	queries *db.Queries
	webhook *alerts.Webhook
	logger  *slog.Logger
	counter *prometheus.CounterVec
}

// New returns a Notifier. webhook and registry may be nil.
func New(pool *pgxpool.Pool, webhook *alerts.Webhook, registry prometheus.Registerer, logger *slog.Logger) (*Notifier, error) {
	counter := prometheus.NewCounterVec(prometheus.CounterOpts{Name: "axiomdb_alerts_total", Help: "Alerts raised, by kind."}, []string{"kind"})
	for _, kind := range alerts.Kinds() {
		counter.WithLabelValues(string(kind)) // Without a zero before it, increase() misses a kind's first alert.
	}
	if registry != nil {
		if err := registry.Register(counter); err != nil {
			return nil, fmt.Errorf("register the counter of alerts: %w", err)
		}
	}
	return &Notifier{pool: pool, queries: db.New(pool), webhook: webhook, logger: logger, counter: counter}, nil
}

// HasWebhook reports whether there is any point in calling Deliver.
func (n *Notifier) HasWebhook() bool { return n.webhook != nil }

// Announce logs and counts the alerts that no worker has yet.
func (n *Notifier) Announce(ctx context.Context) error {
	raised, err := n.queries.AnnounceAlerts(ctx, n.HasWebhook())
	if err != nil {
		return err
	}
	slices.SortFunc(raised, func(a, b db.Alert) int { return cmp.Compare(a.Seq, b.Seq) })
	for _, alert := range raised {
		n.announce(alert)
	}
	return nil
}

func (n *Notifier) announce(alert db.Alert) {
	fields := []any{"kind", alert.Kind, "alert_id", alert.ID, "message", alert.Message}
	if alert.ProjectID != nil {
		fields = append(fields, "project_id", *alert.ProjectID)
	}
	if alert.BranchID != nil {
		fields = append(fields, "branch_id", *alert.BranchID)
	}
	n.counter.WithLabelValues(alert.Kind).Inc()
	n.logger.Warn("alert", fields...)
}

// Deliver makes one attempt for each alert that is due at the webhook.
func (n *Notifier) Deliver(ctx context.Context) error {
	for {
		alert, err := n.queries.ClaimDueAlert(ctx)
		if catalog.IsNotFound(err) {
			return nil
		}
		if err != nil {
			return err
		}
		if pause := n.attempt(ctx, alert); pause > 0 {
			err = n.queries.PostponeAlert(ctx, pause.Seconds(), alert.ID)
		} else {
			err = n.queries.FinishAlert(ctx, alert.ID)
		}
		if err != nil {
			return err
		}
	}
}

// attempt returns how long to wait before the next one, or 0 if there is to be none.
func (n *Notifier) attempt(ctx context.Context, alert db.Alert) time.Duration {
	err := n.webhook.Send(ctx, alert)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil:
		return firstPause
	case alert.Attempts >= maxAttempts:
		n.logger.Error("webhook given up on", "alert_id", alert.ID, "attempts", alert.Attempts, "error", err)
		return 0
	}
	pause := min(firstPause<<(alert.Attempts-1), longestPause)
	n.logger.Warn("webhook failed, and will be tried again", "alert_id", alert.ID, "pause", pause, "error", err)
	return pause
}
