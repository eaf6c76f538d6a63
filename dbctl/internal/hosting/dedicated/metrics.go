package dedicated

import (
	"github.com/prometheus/client_golang/prometheus"

	"axiomdb/dbctl/internal/host"
	"axiomdb/internal/diskspace"
)

func describeMetric(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("axiomdb_host_"+name, help, labels, nil)
}

var (
	serversMetric    = describeMetric("servers", "The host's dedicated servers, by state.", "state")
	wakesMetric      = describeMetric("wakes_total", "Starts of servers that did not run.")
	memoryMetric     = describeMetric("memory_budget_bytes", "The memory that the host's servers may take.")
	memoryUsedMetric = describeMetric("memory_used_bytes", "The part of the budget that is in use or reserved.")
	diskMetric       = describeMetric("disk_size_bytes", "The size of the file system that holds the host's folder.")
	diskFreeMetric   = describeMetric("disk_free_bytes", "The free space on the file system that holds the host's folder.")
)

// Describe implements prometheus.Collector.
func (*Host) Describe(out chan<- *prometheus.Desc) {
	for _, metric := range []*prometheus.Desc{serversMetric, wakesMetric, memoryMetric, memoryUsedMetric, diskMetric, diskFreeMetric} {
		out <- metric
	}
}

// Collect implements prometheus.Collector.
func (h *Host) Collect(out chan<- prometheus.Metric) {
	gauge := func(metric *prometheus.Desc, value int64, labels ...string) {
		out <- prometheus.MustNewConstMetric(metric, prometheus.GaugeValue, float64(value), labels...)
	}
	counts := map[host.State]int64{host.Running: 0, host.Sleeping: 0, host.Starting: 0, host.Failed: 0}
	for _, server := range h.servers.All() {
		if server.Current != nil && server.BranchID != "" {
			counts[server.State]++
		}
	}
	for state, count := range counts {
		gauge(serversMetric, count, string(state))
	}
	out <- prometheus.MustNewConstMetric(wakesMetric, prometheus.CounterValue, float64(h.servers.Wakes()))
	budget, spent := h.servers.Memory()
	gauge(memoryMetric, budget)
	gauge(memoryUsedMetric, spent)
	if space, err := diskspace.Of(h.Dir()); err == nil {
		gauge(diskMetric, space.Size)
		gauge(diskFreeMetric, space.Free)
	}
}
