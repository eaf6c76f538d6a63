// Package clusteradmin registers, changes and removes clusters.
package clusteradmin

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/paging"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/secrets"
)

// The values of Health.Status.
const (
	Healthy       = "healthy"
	Unhealthy     = "unhealthy"
	HealthUnknown = "unknown"
)

// Service holds the rules of clusters, which only admins see.
type Service struct {
	Catalog  *pgxpool.Pool
	Queries  *db.Queries
	Cursors  *paging.Cursors
	Key      *secrets.MasterKey
	Registry clusters.Registry
}

// Report is a PostgreSQL cluster that holds projects. Its password is never shown.
type Report struct {
	ID               string    `json:"id"`
	Name             string    `json:"name"`
	Default          bool      `json:"default"`
	AcceptsProjects  bool      `json:"accepts_projects"`
	Hosts            []string  `json:"hosts"`
	AdminRole        string    `json:"admin_role"`
	SSLMode          string    `json:"sslmode"`
	HasCACertificate bool      `json:"has_ca_certificate"`
	Health           Health    `json:"health"`
	Load             Load      `json:"load"`
	CreatedAt        time.Time `json:"created_at"`

	// Warnings is nil where the cluster has not been asked.
	Warnings []fault.Warning `json:"warnings,omitzero"`
}

// Health is what a worker last saw.
type Health struct {
	Status      string     `json:"status"`
	Error       string     `json:"error,omitempty"`
	Version     string     `json:"version,omitempty"`
	PrimaryHost string     `json:"primary_host,omitempty"`
	CheckedAt   *time.Time `json:"checked_at"`
}

// HealthOf judges the last report of a cluster or a host. watched says that the report is recent.
func HealthOf(watched bool, failure string, checkedAt *time.Time) Health {
	health := Health{Status: Healthy, Error: failure, CheckedAt: checkedAt}
	switch {
	case !watched:
		health.Status = HealthUnknown
	case failure != "":
		health.Status = Unhealthy
	}
	return health
}

// Load is what placement goes by.
type Load struct {
	Projects       int64 `json:"projects"`
	Branches       int64 `json:"branches"`
	StorageBytes   int64 `json:"storage_bytes"`
	Connections    int32 `json:"connections"`
	MaxConnections int32 `json:"max_connections"`
}

// ListClusters returns them oldest first. It asks only the catalog, so no cluster can delay it.
func (s *Service) ListClusters(ctx context.Context, c access.Caller, request paging.Request) (paging.Page[Report], error) {
	if err := c.RequireAdmin("list clusters"); err != nil {
		return paging.Page[Report]{}, err
	}
	p, err := s.Cursors.NewPager("clusters", request)
	if err != nil {
		return paging.Page[Report]{}, err
	}
	rows, err := s.Queries.ListClusterReports(ctx, p.After, nil, p.RowLimit())
	if err != nil {
		return paging.Page[Report]{}, fmt.Errorf("list clusters: %w", err)
	}
	return paging.PageOf(p, rows, func(row db.ListClusterReportsRow) (Report, int64) { return s.describeCluster(row), row.Cluster.Seq }), nil
}

// GetCluster also asks the cluster what its admin role cannot do.
func (s *Service) GetCluster(ctx context.Context, c access.Caller, id string) (Report, error) {
	if err := c.RequireAdmin("read clusters"); err != nil {
		return Report{}, err
	}
	cluster, err := s.readCluster(ctx, s.Queries, id)
	if err != nil {
		return cluster, err
	}
	var found clusters.Inspection
	registered, err := s.Registry.Get(ctx, id)
	if err == nil {
		found, err = clusters.Inspect(ctx, registered.URL)
	}
	if cluster.Warnings = warningsOf(found); err != nil {
		cluster.Warnings = []fault.Warning{{Code: "NOT_INSPECTED", Message: "this API server could not ask the cluster: " + err.Error()}}
	}
	return cluster, nil
}

func (s *Service) readCluster(ctx context.Context, queries *db.Queries, id string) (Report, error) {
	rows, err := queries.ListClusterReports(ctx, 0, &id, 1)
	if err != nil {
		return Report{}, fmt.Errorf("read cluster: %w", err)
	}
	if len(rows) == 0 {
		return Report{}, access.NotFound("cluster", id)
	}
	return s.describeCluster(rows[0]), nil
}

func (s *Service) describeCluster(row db.ListClusterReportsRow) Report {
	cluster := Report{
		ID: row.Cluster.ID, Name: row.Cluster.Name, Default: row.Cluster.IsDefault, AcceptsProjects: row.Cluster.AcceptsProjects,
		Hosts: []string{}, HasCACertificate: row.Cluster.CaCertificate != "", CreatedAt: row.Cluster.CreatedAt,
		Health: HealthOf(row.Watched, row.Error, row.CheckedAt),
		Load: Load{
			Projects: row.Projects, Branches: row.Branches, StorageBytes: row.StorageBytes, Connections: row.Connections, MaxConnections: row.MaxConnections,
		},
	}
	cluster.Health.Version, cluster.Health.PrimaryHost = row.Version, row.PrimaryHost
	url, _ := s.Registry.Stored(row.Cluster) // One without an address is listed all the same.
	if address, err := clusters.ParseAddress(url); err == nil {
		cluster.Hosts, cluster.AdminRole, cluster.SSLMode = address.Hosts(), address["user"], address.SSLMode()
	}
	return cluster
}

func warningsOf(found clusters.Inspection) []fault.Warning {
	warnings := []fault.Warning{}
	for _, warning := range found.Warnings() {
		warnings = append(warnings, fault.Warning(warning))
	}
	return warnings
}
