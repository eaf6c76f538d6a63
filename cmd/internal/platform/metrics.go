package platform

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"axiomdb/cmd/internal/listeners"
)

// Anyone who reaches the metrics listener may use it, so it must not be able to starve the rest.
const (
	maxMetricsConnections = 256
	maxScrapes            = 4
	maxMetricsHeader      = 16 << 10
	metricsReadTimeout    = 5 * time.Second
	metricsWriteTimeout   = 30 * time.Second
)

func (p *Platform) startMetrics(context.Context) error {
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.HandlerFor(p.metrics, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	routes.Handle("GET /healthz", healthCheck(func(context.Context) error { return nil }))
	routes.Handle("GET /readyz", healthCheck(p.ready))
	server := &http.Server{
		Handler: routes, ReadTimeout: metricsReadTimeout, WriteTimeout: metricsWriteTimeout, MaxHeaderBytes: maxMetricsHeader,
		ErrorLog: slog.NewLogLogger(p.config.Logger.With("part", "metrics").Handler(), slog.LevelDebug),
	}
	// A kept connection would go on asking a process that has been replaced.
	server.SetKeepAlivesEnabled(false)
	p.life.run("metrics listener", func(ctx context.Context) error {
		defer context.AfterFunc(ctx, func() { _ = server.Close() })()
		listener := listeners.BehindProxies(p.listeners[metricsListener], p.config.TrustedProxies)
		err := server.Serve(netutil.LimitListener(listener, maxMetricsConnections))
		if ctx.Err() != nil {
			return nil
		}
		return err
	})
	return nil
}

func healthCheck(check func(context.Context) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if err := check(r.Context()); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok")
	}
}

// registerVitals adds the metrics that belong to the process rather than to one of its parts.
func (p *Platform) registerVitals(context.Context) error {
	gauge := func(name, help string, labels prometheus.Labels, value func() float64) {
		p.metrics.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help, ConstLabels: labels}, value))
	}
	gauge("axiomdb_build_info", "Always 1, with the version that this process runs.",
		prometheus.Labels{"version": p.config.Version}, func() float64 { return 1 })
	// A gateway that has lost the catalog stays ready, so nothing else shows that its routes are ageing.
	gauge("axiomdb_catalog_up", "Whether the catalog answers this process.", nil, func() float64 {
		if !p.databases.catalogAnswers(context.Background()) {
			return 0
		}
		return 1
	})
	if p.certificates != nil {
		gauge("axiomdb_certificate_expiry_timestamp_seconds", "When the certificate that clients get expires.", nil, func() float64 {
			return float64(p.certificates.Certificate().Leaf.NotAfter.Unix())
		})
	}
	return nil
}
