package dbctl

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/notify"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
)

const (
	clusterCheckInterval = 3 * time.Second

	// healthRenewal is how soon a report that has not changed is written again, to show that a worker still looks.
	healthRenewal = 8 * time.Second

	// ownFaultDelay keeps what only this worker lacks out of the catalog while another reports the cluster well.
	ownFaultDelay = 20 * time.Second
)

// healthReport passes on what the looks at one cluster find.
type healthReport struct {
	worker *Worker
	site   *site
	alert  *notify.Watch

	health  primary.Health // at the present pass
	saved   db.SaveClusterHealthParams
	fault   string
	savedAt time.Time
}

func (w *Worker) newHealthReport(s *site) *healthReport {
	r := &healthReport{worker: w, site: s}
	subject := s.ID
	if s.Default {
		subject = "default" // as in the episodes that earlier versions have begun
	}
	r.alert = w.notifier.Watch(alerts.ClusterDown, subject, r.alarm)
	return r
}

// alarm is silent about a default cluster that has neither an address nor a project:
// the program that has its URL may start later, or all projects may be meant for others.
func (r *healthReport) alarm(ctx context.Context, _ bool) (string, error) {
	if errors.Is(r.health.Err, clusters.ErrNoAddress) {
		if used, err := r.worker.queries.IsClusterUsed(ctx, r.site.ID); err != nil || !used {
			return "", err
		}
	}
	return troubleOf(r.health), nil
}

func (r *healthReport) pass(ctx context.Context) error {
	failovers := r.health.Failovers
	if r.health = r.site.Health(); !r.health.Checked {
		return nil
	}
	if r.health.Failovers > failovers {
		r.worker.logger.Warn("cluster has a new primary", "cluster", r.health.Name, "host", hostOf(r.health.Status))
	}
	return errors.Join(r.alert.Pass(ctx), r.save(ctx))
}

func (r *healthReport) save(ctx context.Context) (err error) {
	status, fault := r.health.Status, troubleOf(r.health)
	row := db.SaveClusterHealthParams{
		ClusterID: r.site.ID, Version: status.Version, PrimaryHost: hostOf(status), MaxConnections: status.MaxConnections, Connections: status.Connections,
	}
	if row == r.saved && fault == r.fault && time.Since(r.savedAt) < healthRenewal {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, catalogTimeout)
	defer cancel()
	switch {
	case fault == "":
		err = r.worker.queries.SaveClusterHealth(ctx, row)
	case r.health.Down():
		err = r.worker.queries.SaveClusterFault(ctx, r.site.ID, fault, 0)
	default:
		err = r.worker.queries.SaveClusterFault(ctx, r.site.ID, fault, ownFaultDelay.Seconds())
	}
	if err != nil {
		return fmt.Errorf("record the cluster's health: %w", err)
	}
	r.saved, r.fault, r.savedAt = row, fault, time.Now()
	return nil
}

func troubleOf(health primary.Health) string {
	if health.Err == nil {
		if missing := health.Status.MissingRights; missing != "" {
			return shorten(fmt.Sprintf("cluster %s needs a grant: %s", health.Name, missing))
		}
		return ""
	}
	trouble := "cannot be used by a worker"
	if health.Down() {
		trouble = "does not answer"
	}
	return shorten(fmt.Sprintf("cluster %s %s: %s", health.Name, trouble, strings.Join(strings.Fields(health.Err.Error()), " ")))
}

func hostOf(status cluster.Status) string {
	return net.JoinHostPort(status.Primary.Host.Name, strconv.Itoa(int(status.Primary.Host.Port)))
}

func describeMetric(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("axiomdb_cluster_"+name, help, []string{"cluster"}, nil)
}

var (
	upMetric             = describeMetric("up", "Whether this worker can use the cluster's primary.")
	connectionsMetric    = describeMetric("connections", "Sessions on the cluster's primary, from any source.")
	maxConnectionsMetric = describeMetric("max_connections", "The max_connections of the cluster's primary.")
	failoversMetric      = describeMetric("failovers_total", "Promotions in the cluster that this worker has seen.")
)

// Describe implements prometheus.Collector.
func (*sites) Describe(out chan<- *prometheus.Desc) {
	for _, metric := range []*prometheus.Desc{upMetric, connectionsMetric, maxConnectionsMetric, failoversMetric} {
		out <- metric
	}
}

// Collect implements prometheus.Collector. The series of a removed cluster go with it.
func (s *sites) Collect(out chan<- prometheus.Metric) {
	for _, site := range s.all() {
		health := site.Health()
		if !health.Checked || errors.Is(health.Err, clusters.ErrNoAddress) {
			continue
		}
		gauge := func(metric *prometheus.Desc, value int32) {
			out <- prometheus.MustNewConstMetric(metric, prometheus.GaugeValue, float64(value), health.Name)
		}
		out <- prometheus.MustNewConstMetric(failoversMetric, prometheus.CounterValue, float64(health.Failovers), health.Name)
		if health.Err != nil {
			gauge(upMetric, 0)
			continue
		}
		gauge(upMetric, 1)
		gauge(connectionsMetric, health.Status.Connections)
		gauge(maxConnectionsMetric, health.Status.MaxConnections)
	}
}
