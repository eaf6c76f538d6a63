package proxy

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"axiomdb/netpolicy"
	"axiomdb/proxy/internal/meter"
	"axiomdb/proxy/internal/pool"
)

// Describe implements prometheus.Collector.
func (g *Gateway) Describe(out chan<- *prometheus.Desc) { g.series.Describe(out) }

// Collect implements prometheus.Collector.
func (g *Gateway) Collect(out chan<- prometheus.Metric) {
	g.series.Collect(out, g.config.Peers.Count())
	for id, budget := range g.budgets.all() {
		g.series.CollectBudget(out, id, &budget.Budget)
	}
	for _, t := range g.tenants.all() {
		for id, reading := range t.readMeters(false) {
			g.series.CollectBranch(out, t.projectID, id, reading)
		}
		for labels, reading := range t.readPools() {
			g.series.CollectPool(out, t.projectID, labels.branchID, labels.role, reading.Stats, reading.pins)
		}
	}
}

// Usage is what a gateway has counted for one branch since it started.
type Usage struct {
	ProjectID, BranchID          string
	OpenConnections, Connections int
	ConnectionTime               time.Duration
	BytesIn, BytesOut            uint64
}

// Usage returns the counts of every branch that has had a client. A deleted one stays for 30 s.
func (g *Gateway) Usage() (all []Usage) {
	for _, t := range g.tenants.all() {
		for id, r := range t.readMeters(true) {
			all = append(all, Usage{
				ProjectID: t.projectID, BranchID: id,
				OpenConnections: r.Open[netpolicy.Direct] + r.Open[netpolicy.Pooled], Connections: r.Total[netpolicy.Direct] + r.Total[netpolicy.Pooled],
				ConnectionTime: r.Connected, BytesIn: r.BytesIn, BytesOut: r.BytesOut,
			})
		}
	}
	return all
}

func (t *tenant) readMeters(withDeleted bool) map[string]meter.Reading {
	t.mu.Lock()
	defer t.mu.Unlock()
	readings := make(map[string]meter.Reading, len(t.meters))
	for id, m := range t.meters {
		if withDeleted || m.goneAt.IsZero() {
			readings[id] = m.Read()
		}
	}
	return readings
}

type poolLabels struct{ branchID, role string }

type poolReading struct {
	pool.Stats
	pins map[string]int
}

// readPools adds up those with the same labels, of which there are two just after a rename or a move.
func (t *tenant) readPools() map[poolLabels]*poolReading {
	t.mu.Lock()
	defer t.mu.Unlock()
	readings := map[poolLabels]*poolReading{}
	for key, p := range t.pools {
		if !key.pooled || p.retired {
			continue
		}
		labels, stats := poolLabels{key.branchID, key.role}, p.Stats()
		if readings[labels] == nil {
			readings[labels] = &poolReading{pins: map[string]int{}}
		}
		readings[labels].Active += stats.Active
		readings[labels].Idle += stats.Idle
		readings[labels].Waiting += stats.Waiting
	}
	for c := range t.clients {
		if reading := readings[poolLabels{c.branchID, c.role}]; reading != nil && c.mode == pool.Transaction {
			if reason := c.session.Status().Pin; reason != "" {
				reading.pins[reason]++
			}
		}
	}
	return readings
}
