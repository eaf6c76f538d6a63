package manager

import (
	"context"
	"fmt"
	"time"

	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
)

// The values of ClusterHealth.Status.
const (
	healthy       = "healthy"
	unhealthy     = "unhealthy"
	healthUnknown = "unknown"
)

// Cluster is a PostgreSQL cluster that holds projects. Its password is never shown.
type Cluster struct {
	ID               string        `json:"id"`
	Name             string        `json:"name"`
	Default          bool          `json:"default"`
	AcceptsProjects  bool          `json:"accepts_projects"`
	Hosts            []string      `json:"hosts"`
	AdminRole        string        `json:"admin_role"`
	SSLMode          string        `json:"sslmode"`
	HasCACertificate bool          `json:"has_ca_certificate"`
	Health           ClusterHealth `json:"health"`
	Load             ClusterLoad   `json:"load"`
	CreatedAt        time.Time     `json:"created_at"`

	// Warnings is nil where the cluster has not been asked.
	Warnings []Warning `json:"warnings,omitzero"`
}

// ClusterHealth is what a worker last saw.
type ClusterHealth struct {
	Status      string     `json:"status"`
	Error       string     `json:"error,omitempty"`
	Version     string     `json:"version,omitempty"`
	PrimaryHost string     `json:"primary_host,omitempty"`
	CheckedAt   *time.Time `json:"checked_at"`
}

// ClusterLoad is what placement goes by.
type ClusterLoad struct {
	Projects       int64 `json:"projects"`
	Branches       int64 `json:"branches"`
	StorageBytes   int64 `json:"storage_bytes"`
	Connections    int32 `json:"connections"`
	MaxConnections int32 `json:"max_connections"`
}

// ListClusters returns them oldest first. It asks only the catalog, so no cluster can delay it.
func (m *Manager) ListClusters(ctx context.Context, c Caller, request PageRequest) (Page[Cluster], error) {
	if err := c.RequireAdmin("list clusters"); err != nil {
		return Page[Cluster]{}, err
	}
	p, err := m.newPager("clusters", request)
	if err != nil {
		return Page[Cluster]{}, err
	}
	rows, err := m.queries.ListClusterReports(ctx, p.after, nil, p.rowLimit())
	if err != nil {
		return Page[Cluster]{}, fmt.Errorf("list clusters: %w", err)
	}
	return pageOf(p, rows, func(row db.ListClusterReportsRow) (Cluster, int64) { return m.describeCluster(row), row.Cluster.Seq }), nil
}

// GetCluster also asks the cluster what its admin role cannot do.
func (m *Manager) GetCluster(ctx context.Context, c Caller, id string) (Cluster, error) {
	if err := c.RequireAdmin("read clusters"); err != nil {
		return Cluster{}, err
	}
	cluster, err := m.readCluster(ctx, m.queries, id)
	if err != nil {
		return cluster, err
	}
	var found clusters.Inspection
	registered, err := m.registry.Get(ctx, id)
	if err == nil {
		found, err = clusters.Inspect(ctx, registered.URL)
	}
	if cluster.Warnings = warningsOf(found); err != nil {
		cluster.Warnings = []Warning{{Code: "NOT_INSPECTED", Message: "this API server could not ask the cluster: " + err.Error()}}
	}
	return cluster, nil
}

func (m *Manager) readCluster(ctx context.Context, queries *db.Queries, id string) (Cluster, error) {
	rows, err := queries.ListClusterReports(ctx, 0, &id, 1)
	if err != nil {
		return Cluster{}, fmt.Errorf("read cluster: %w", err)
	}
	if len(rows) == 0 {
		return Cluster{}, notFound("cluster", id)
	}
	return m.describeCluster(rows[0]), nil
}

func (m *Manager) describeCluster(row db.ListClusterReportsRow) Cluster {
	cluster := Cluster{
		ID: row.Cluster.ID, Name: row.Cluster.Name, Default: row.Cluster.IsDefault, AcceptsProjects: row.Cluster.AcceptsProjects,
		Hosts: []string{}, HasCACertificate: row.Cluster.CaCertificate != "", CreatedAt: row.Cluster.CreatedAt,
		Health: ClusterHealth{Status: healthy, Error: row.Error, Version: row.Version, PrimaryHost: row.PrimaryHost, CheckedAt: row.CheckedAt},
		Load: ClusterLoad{
			Projects: row.Projects, Branches: row.Branches, StorageBytes: row.StorageBytes, Connections: row.Connections, MaxConnections: row.MaxConnections,
		},
	}
	switch {
	case !row.Watched:
		cluster.Health.Status = healthUnknown
	case row.Error != "":
		cluster.Health.Status = unhealthy
	}
	url, _ := m.registry.Stored(row.Cluster) // One without an address is listed all the same.
	if address, err := clusters.ParseAddress(url); err == nil {
		cluster.Hosts, cluster.AdminRole, cluster.SSLMode = address.Hosts(), address["user"], address.SSLMode()
	}
	return cluster
}

func warningsOf(found clusters.Inspection) []Warning {
	warnings := []Warning{}
	for _, warning := range found.Warnings() {
		warnings = append(warnings, Warning(warning))
	}
	return warnings
}
