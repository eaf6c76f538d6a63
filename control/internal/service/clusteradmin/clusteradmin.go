// Package clusteradmin registers, changes and removes clusters, and chooses one for each new project.
package clusteradmin

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/paging"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/secrets"
)

// The values of Health.Status.
const (
	healthy       = "healthy"
	unhealthy     = "unhealthy"
	healthUnknown = "unknown"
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
		Health: Health{Status: healthy, Error: row.Error, Version: row.Version, PrimaryHost: row.PrimaryHost, CheckedAt: row.CheckedAt},
		Load: Load{
			Projects: row.Projects, Branches: row.Branches, StorageBytes: row.StorageBytes, Connections: row.Connections, MaxConnections: row.MaxConnections,
		},
	}
	switch {
	case !row.Watched:
		cluster.Health.Status = healthUnknown
	case row.Error != "":
		cluster.Health.Status = unhealthy
	}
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

// crowdedPercent is the share of max_connections from which a cluster is passed over.
const crowdedPercent = 90

// ChooseCluster returns the id of the least loaded open cluster. The caller holds
// the lock of the project list, without which no cluster is closed or removed.
func (s *Service) ChooseCluster(ctx context.Context, tx catalog.Tx) (string, error) {
	all, err := tx.ListClusters(ctx)
	if err != nil {
		return "", fmt.Errorf("choose cluster: %w", err)
	}
	switch open := slices.DeleteFunc(all, func(row db.Cluster) bool { return !row.AcceptsProjects }); len(open) {
	case 0:
		return "", fault.New(fault.InvalidState, "no cluster accepts projects: have an admin open one with axm clusters open, or register another")
	case 1:
		return open[0].ID, nil // There is no need to count its branches.
	}
	reports, err := tx.ListClusterReports(ctx, 0, nil, maxClusters)
	if err != nil {
		return "", fmt.Errorf("choose cluster: %w", err)
	}
	reports = slices.DeleteFunc(reports, func(row db.ListClusterReportsRow) bool { return !row.Cluster.AcceptsProjects })
	return slices.MinFunc(reports, func(a, b db.ListClusterReportsRow) int {
		return cmp.Or(cmp.Compare(s.penalty(a), s.penalty(b)), cmp.Compare(a.Branches, b.Branches), cmp.Compare(a.StorageBytes, b.StorageBytes))
	}).Cluster.ID, nil
}

// penalty ranks clusters before their load does. One that is down is still chosen if
// all are, since the job waits for it. One that is new has answered its registration.
func (s *Service) penalty(row db.ListClusterReportsRow) int {
	const none, crowded, down, nowhere = 0, 1, 2, 3
	_, err := s.Registry.Stored(row.Cluster)
	switch {
	case err != nil && (!row.Watched || row.Error != ""):
		return nowhere
	case row.Error != "":
		return down
	case row.MaxConnections > 0 && 100*row.Connections >= crowdedPercent*row.MaxConnections:
		return crowded
	}
	return none
}
