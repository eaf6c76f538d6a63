package platform

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"
)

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
