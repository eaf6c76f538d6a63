package shared

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/notify"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/pulse"
)

const (
	// healthRenewal is how soon a report that has not changed is written again, to show that a worker still checks.
	healthRenewal = 8 * time.Second

	// ownFaultDelay keeps what only this worker lacks out of the catalog while another reports the cluster well.
	ownFaultDelay = 20 * time.Second
)

// healthReport passes on what the checks of one cluster find.
type healthReport struct {
	cluster *Cluster
	alert   *notify.Watch

	health  primary.Health // at the present pass
	saved   db.SaveClusterHealthParams
	fault   string
	savedAt time.Time
}

func newHealthReport(c *Cluster, notifier *notify.Notifier) *healthReport {
	r := &healthReport{cluster: c}
	episode := c.ID
	if c.Default {
		episode = "default" // as in the episodes that earlier versions have begun
	}
	r.alert = notifier.Watch(alerts.ClusterDown, episode, r.alarm)
	return r
}

// alarm is silent about a default cluster that has neither an address nor a project:
// the program that has its URL may start later, or all projects may be meant for others.
func (r *healthReport) alarm(ctx context.Context, _ bool) (string, error) {
	if errors.Is(r.health.Err, clusters.ErrNoAddress) {
		if used, err := r.cluster.DB.IsClusterUsed(ctx, r.cluster.ID); err != nil || !used {
			return "", err
		}
	}
	return troubleOf(r.health), nil
}

func (r *healthReport) pass(ctx context.Context) error {
	failovers := r.health.Failovers
	if r.health = r.cluster.Health(); !r.health.Checked {
		return nil
	}
	if r.health.Failovers > failovers {
		r.cluster.Logger.Warn("cluster has a new primary", "cluster", r.health.Name, "host", hostOf(r.health.Status))
	}
	return errors.Join(r.alert.Pass(ctx), r.save(ctx))
}

func (r *healthReport) save(ctx context.Context) (err error) {
	status, fault := r.health.Status, troubleOf(r.health)
	row := db.SaveClusterHealthParams{
		ClusterID: r.cluster.ID, Version: status.Version, PrimaryHost: hostOf(status), MaxConnections: status.MaxConnections, Connections: status.Connections,
		LcCollate: status.Collate, LcCtype: status.CType,
	}
	if row == r.saved && fault == r.fault && time.Since(r.savedAt) < healthRenewal {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, catalog.Timeout)
	defer cancel()
	switch {
	case fault == "":
		err = r.cluster.DB.SaveClusterHealth(ctx, row)
	case r.health.Down():
		err = r.cluster.DB.SaveClusterFault(ctx, r.cluster.ID, fault, 0)
	default:
		err = r.cluster.DB.SaveClusterFault(ctx, r.cluster.ID, fault, ownFaultDelay.Seconds())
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
			return catalog.Shorten(fmt.Sprintf("cluster %s needs a grant: %s", health.Name, missing))
		}
		return ""
	}
	trouble := "cannot be used by a worker"
	if health.Down() {
		trouble = "does not answer"
	}
	return catalog.Shorten(fmt.Sprintf("cluster %s %s: %s", health.Name, trouble, strings.Join(strings.Fields(health.Err.Error()), " ")))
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
func (*Clusters) Describe(out chan<- *prometheus.Desc) {
	for _, metric := range []*prometheus.Desc{upMetric, connectionsMetric, maxConnectionsMetric, failoversMetric} {
		out <- metric
	}
}

// Collect implements prometheus.Collector. The series of a removed cluster go with it.
func (s *Clusters) Collect(out chan<- prometheus.Metric) {
	for _, c := range s.All() {
		health := c.Health()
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

// guardLockTable is no chore: it keeps one connection for as long as it can, since a full lock table lets nobody log in.
func (c *Cluster) guardLockTable(ctx context.Context, logger *slog.Logger) {
	ended := func(h cluster.LockHolder) { h.LogEnded(logger) }
	for {
		err := c.Follower.Use(ctx, func(ctx context.Context, admin *cluster.Cluster) error { return admin.GuardLockTable(ctx, ended) })
		if pulse.Sleep(ctx, time.Second) != nil {
			return
		}
		logger.Debug("guarding the lock table anew", "error", err)
	}
}
