package meter

import (
	"github.com/prometheus/client_golang/prometheus"

	"axiomdb/netpolicy"
	"axiomdb/proxy/internal/pool"
)

const prefix = "axiomdb_gateway_"

// Series are the gateway's metrics. Those of branches and pools are read from
// the live objects at each scrape, so they go away with them.
type Series struct {
	Refusals                  *prometheus.CounterVec   // by port and reason
	LoginTime                 *prometheus.HistogramVec // by port
	WaitTime, TransactionTime prometheus.Histogram

	open, total, connected, bytesIn, bytesOut, transactions *prometheus.Desc
	backends, waiting, pinned                               *prometheus.Desc
	peers, budget, budgetUsed                               *prometheus.Desc
}

// NewSeries returns the metrics of one gateway.
func NewSeries() *Series {
	perBranch := func(name, help string, labels ...string) *prometheus.Desc {
		return prometheus.NewDesc(prefix+name, help, append([]string{"project_id", "branch_id"}, labels...), nil)
	}
	buckets := prometheus.ExponentialBuckets(0.00025, 4, 10)
	return &Series{
		Refusals: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "refusals_total", Help: "Logins refused and sessions ended by the gateway.",
		}, []string{"port", "reason"}),
		LoginTime: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: prefix + "login_duration_seconds", Help: "Time from accepting a client to its first ReadyForQuery.", Buckets: buckets,
		}, []string{"port"}),
		WaitTime: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: prefix + "wait_duration_seconds", Help: "Time that pooled clients waited for a backend.", Buckets: buckets,
		}),
		TransactionTime: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: prefix + "transaction_duration_seconds", Help: "Time from a transaction's first message to its end.", Buckets: buckets,
		}),
		peers:        prometheus.NewDesc(prefix+"peers", "Gateways that this one knows of, itself included.", nil, nil),
		budget:       prometheus.NewDesc(prefix+"budget_backends", "This gateway's share of a cluster's backends.", []string{"cluster_id"}, nil),
		budgetUsed:   prometheus.NewDesc(prefix+"budget_used_backends", "Backends that this gateway has on a cluster.", []string{"cluster_id"}, nil),
		pinned:       perBranch("pool_pinned_clients", "Clients in transaction mode that keep their backends.", "role", "reason"),
		open:         perBranch("open_connections", "Clients connected now.", "port"),
		total:        perBranch("connections_total", "Clients that have logged in.", "port"),
		connected:    perBranch("connection_seconds_total", "Time that clients have been connected."),
		bytesIn:      perBranch("received_bytes_total", "Protocol bytes from clients after their login, without TLS framing."),
		bytesOut:     perBranch("sent_bytes_total", "Protocol bytes from backends to clients, without TLS framing."),
		transactions: perBranch("transactions_total", "Times that a backend reported a client as outside a transaction."),
		backends:     perBranch("pool_backends", "Backends of a pool.", "role", "state"),
		waiting:      perBranch("pool_waiting_clients", "Clients waiting for a backend.", "role"),
	}
}

// Describe is that of prometheus.Collector.
func (s *Series) Describe(out chan<- *prometheus.Desc) {
	s.Refusals.Describe(out)
	s.LoginTime.Describe(out)
	s.WaitTime.Describe(out)
	s.TransactionTime.Describe(out)
	for _, desc := range []*prometheus.Desc{s.open, s.total, s.connected, s.bytesIn, s.bytesOut, s.transactions, s.backends, s.waiting, s.pinned, s.peers, s.budget, s.budgetUsed} {
		out <- desc
	}
}

// Collect reports the series that belong to no branch.
func (s *Series) Collect(out chan<- prometheus.Metric, peers int) {
	out <- prometheus.MustNewConstMetric(s.peers, prometheus.GaugeValue, float64(peers))
	s.Refusals.Collect(out)
	s.LoginTime.Collect(out)
	s.WaitTime.Collect(out)
	s.TransactionTime.Collect(out)
}

// CollectBudget reports one cluster.
func (s *Series) CollectBudget(out chan<- prometheus.Metric, clusterID string, budget *pool.Budget) {
	out <- prometheus.MustNewConstMetric(s.budget, prometheus.GaugeValue, float64(budget.Size()), clusterID)
	out <- prometheus.MustNewConstMetric(s.budgetUsed, prometheus.GaugeValue, float64(budget.Used()), clusterID)
}

// CollectBranch reports one branch.
func (s *Series) CollectBranch(out chan<- prometheus.Metric, projectID, branchID string, r Reading) {
	for _, port := range []netpolicy.Port{netpolicy.Direct, netpolicy.Pooled} {
		out <- prometheus.MustNewConstMetric(s.open, prometheus.GaugeValue, float64(r.Open[port]), projectID, branchID, port.String())
		out <- prometheus.MustNewConstMetric(s.total, prometheus.CounterValue, float64(r.Total[port]), projectID, branchID, port.String())
	}
	for desc, value := range map[*prometheus.Desc]float64{
		s.connected:    r.Connected.Seconds(),
		s.bytesIn:      float64(r.BytesIn),
		s.bytesOut:     float64(r.BytesOut),
		s.transactions: float64(r.Transactions),
	} {
		out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, value, projectID, branchID)
	}
}

// CollectPool reports one pool.
func (s *Series) CollectPool(out chan<- prometheus.Metric, projectID, branchID, role string, stats pool.Stats, pins map[string]int) {
	for reason, count := range pins {
		out <- prometheus.MustNewConstMetric(s.pinned, prometheus.GaugeValue, float64(count), projectID, branchID, role, reason)
	}
	out <- prometheus.MustNewConstMetric(s.backends, prometheus.GaugeValue, float64(stats.Active), projectID, branchID, role, "active")
	out <- prometheus.MustNewConstMetric(s.backends, prometheus.GaugeValue, float64(stats.Idle), projectID, branchID, role, "idle")
	out <- prometheus.MustNewConstMetric(s.waiting, prometheus.GaugeValue, float64(stats.Waiting), projectID, branchID, role)
}
