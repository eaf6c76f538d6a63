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
	"axiomdb/internal/diskspace"
	"axiomdb/internal/names"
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

const (
	// catalogTimeout is how long an alert waits for a catalog that may share the trouble.
	catalogTimeout = 3 * time.Second

	// maxHeld bounds the episodes remembered while the catalog is down. The oldest go first.
	maxHeld = 100
)

// Check describes what is wrong, or returns "" if nothing is. ongoing is whether something was last time.
type Check func(ctx context.Context, ongoing bool) (trouble string, err error)

// Watch raises one alert for each episode of a lasting condition. One goroutine uses it.
type Watch struct {
	notifier *Notifier
	kind     alerts.Kind
	episode  string
	check    Check

	ongoing bool
	synced  bool        // the catalog agrees with ongoing
	held    []heldAlert // announced, but not yet in the catalog
}

type heldAlert struct {
	db.Alert
	due time.Time // at the webhook; zero once there is nothing more to send
}

// Watch returns a watch over one subject, such as a cluster. Workers that watch the same one share its episodes.
func (n *Notifier) Watch(kind alerts.Kind, subject string, check Check) *Watch {
	return &Watch{notifier: n, kind: kind, episode: string(kind) + " " + subject, check: check}
}

// Pass checks once. Without a catalog, it announces and delivers the alert itself.
func (w *Watch) Pass(ctx context.Context) error {
	trouble, err := w.check(ctx, w.ongoing)
	if err != nil {
		return err
	}
	var begun *db.Alert
	if ongoing := trouble != ""; ongoing != w.ongoing {
		w.ongoing, w.synced = ongoing, false
		if ongoing {
			begun = &db.Alert{ID: names.AlertID.New(), Kind: string(w.kind), Message: trouble, CreatedAt: time.Now()}
		}
	}
	if w.synced {
		return nil
	}
	if err = w.store(ctx, begun); err == nil {
		w.synced, w.held = true, nil
		return nil
	}
	if ctx.Err() == nil {
		w.hold(ctx, begun)
	}
	return fmt.Errorf("record episode of %s: %w", w.kind, err)
}

func (w *Watch) store(ctx context.Context, begun *db.Alert) error {
	ctx, cancel := context.WithTimeout(ctx, catalogTimeout)
	defer cancel()
	return catalog.InTx(ctx, w.notifier.pool, func(tx catalog.Tx) error {
		for _, alert := range w.held {
			err := tx.InsertAnnouncedAlert(ctx, db.InsertAnnouncedAlertParams{
				ID: alert.ID, Kind: alert.Kind, Message: alert.Message, CreatedAt: alert.CreatedAt, Deliver: !alert.due.IsZero(),
			})
			if err != nil {
				return err
			}
		}
		if !w.ongoing {
			return tx.EndAlertEpisode(ctx, w.episode)
		}
		first, err := tx.BeginAlertEpisode(ctx, w.episode)
		if err != nil || first == 0 || begun == nil {
			return err
		}
		return alerts.Raise(ctx, tx, alerts.Alert{Kind: w.kind, Message: begun.Message})
	})
}

func (w *Watch) hold(ctx context.Context, begun *db.Alert) {
	if begun != nil {
		w.notifier.announce(*begun)
		alert := heldAlert{Alert: *begun}
		if w.notifier.HasWebhook() {
			alert.due = begun.CreatedAt
		}
		w.held = append(w.held[max(len(w.held)+1-maxHeld, 0):], alert)
	}
	for i := range w.held {
		alert := &w.held[i]
		if alert.due.IsZero() || time.Now().Before(alert.due) {
			continue
		}
		alert.Attempts++
		alert.due = time.Time{}
		if pause := w.notifier.attempt(ctx, alert.Alert); pause > 0 {
			alert.due = time.Now().Add(pause)
		}
	}
}

const (
	gibibyte = 1 << 30

	// A disk is low under a tenth of its size, but never with this much free.
	ampleSpace = 10 * gibibyte
)

// LowDisk checks the file system that holds a folder.
func LowDisk(folder string) Check {
	return func(_ context.Context, ongoing bool) (string, error) {
		space, err := diskspace.Of(folder)
		if err != nil {
			return "", err
		}
		free, size := float64(space.Free), float64(space.Size)
		if !isLow(free, size, ongoing) {
			return "", nil
		}
		return fmt.Sprintf("the file system of %q has %.2f GiB free of %.2f GiB: add space, before backups and writers are stopped",
			folder, free/gibibyte, size/gibibyte), nil
	}
}

func isLow(free, size float64, ongoing bool) bool {
	// On a small disk, a tenth would be too late to warn of what stops first.
	threshold := max(min(size/10, ampleSpace), float64(diskspace.Space{Size: int64(size)}.Reserve(diskspace.OptionalWork)))
	if ongoing {
		threshold *= 1.25 // Free space that hovers at the threshold is one episode.
	}
	return free < threshold
}
