// Package hostadmin lists, opens, closes and removes hosts. Each host registers itself.
package hostadmin

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/paging"
	"axiomdb/control/internal/service/clusteradmin"
	"axiomdb/internal/catalog/db"
)

// Service holds the rules of hosts, which only admins see.
type Service struct {
	Catalog *pgxpool.Pool
	Queries *db.Queries
	Cursors *paging.Cursors
}

// Report is a worker that runs dedicated servers, as it last described itself.
type Report struct {
	ID              string              `json:"id"`
	Name            string              `json:"name"`
	Embedded        bool                `json:"embedded"`
	AcceptsProjects bool                `json:"accepts_projects"`
	Health          clusteradmin.Health `json:"health"`
	Address         string              `json:"address"`
	FreeBytes       int64               `json:"free_bytes"`
	SizeBytes       int64               `json:"size_bytes"`
	MemoryBytes     int64               `json:"memory_bytes"`
	MemoryUsedBytes int64               `json:"memory_used_bytes"`
	Versions        []int32             `json:"versions"`
	CopyOnWrite     bool                `json:"copy_on_write"`
	Load            Load                `json:"load"`
	CreatedAt       time.Time           `json:"created_at"`
}

// Load counts the host's dedicated branches, their projects, and the servers that run.
type Load struct {
	Projects int64 `json:"projects"`
	Branches int64 `json:"branches"`
	Running  int64 `json:"running"`
}

// ListHosts returns them oldest first.
func (s *Service) ListHosts(ctx context.Context, c access.Caller, request paging.Request) (page paging.Page[Report], err error) {
	if err := c.RequireAdmin("list hosts"); err != nil {
		return page, err
	}
	p, err := s.Cursors.NewPager("hosts", request)
	if err != nil {
		return page, err
	}
	rows, err := s.Queries.ListHostStates(ctx, p.After, nil)
	if err != nil {
		return page, fmt.Errorf("list hosts: %w", err)
	}
	rows = rows[:min(len(rows), int(p.RowLimit()))]
	reports := map[string]Report{}
	for _, row := range rows {
		if reports[row.Host.ID], err = describeHost(ctx, s.Queries, row); err != nil {
			return page, err
		}
	}
	return paging.PageOf(p, rows, func(row db.ListHostStatesRow) (Report, int64) { return reports[row.Host.ID], row.Host.Seq }), nil
}

// GetHost returns one host.
func (s *Service) GetHost(ctx context.Context, c access.Caller, id string) (Report, error) {
	if err := c.RequireAdmin("read hosts"); err != nil {
		return Report{}, err
	}
	return readHost(ctx, s.Queries, id)
}

func readHost(ctx context.Context, queries *db.Queries, id string) (Report, error) {
	rows, err := queries.ListHostStates(ctx, 0, &id)
	if err != nil {
		return Report{}, fmt.Errorf("read host: %w", err)
	}
	if len(rows) == 0 {
		return Report{}, access.NotFound("host", id)
	}
	return describeHost(ctx, queries, rows[0])
}

func describeHost(ctx context.Context, queries *db.Queries, row db.ListHostStatesRow) (Report, error) {
	h := row.Host
	load, err := queries.GetHostLoad(ctx, h.ID)
	if err != nil {
		return Report{}, fmt.Errorf("count branches of host %s: %w", h.Name, err)
	}
	if !row.Watched {
		load.Running = 0
	}
	return Report{
		ID: h.ID, Name: h.Name, Embedded: h.Embedded, AcceptsProjects: row.Open, Health: clusteradmin.HealthOf(row.Watched, h.Error, &h.CheckedAt),
		Address: h.Address, FreeBytes: h.FreeBytes, SizeBytes: h.SizeBytes, MemoryBytes: h.MemoryBytes, MemoryUsedBytes: h.MemoryUsedBytes,
		Versions: h.Versions, CopyOnWrite: h.CopyOnWrite, Load: Load(load), CreatedAt: h.CreatedAt,
	}, nil
}

// Warnings returns what admins should change about the open hosts.
func (s *Service) Warnings(ctx context.Context) ([]fault.Warning, error) {
	rows, err := s.Queries.ListHostStates(ctx, 0, nil)
	if err != nil {
		return nil, fmt.Errorf("list hosts: %w", err)
	}
	var slow []string
	for _, row := range rows {
		if row.Open && !row.Host.CopyOnWrite {
			slow = append(slow, row.Host.Name)
		}
	}
	if slow == nil {
		return nil, nil
	}
	return []fault.Warning{{Code: "COPIES_NOT_INSTANT", Message: fmt.Sprintf(
		"Data branches are full copies on host %s, whose file system has no reflinks. Put the host's folder on XFS, as docs/operating/hosts.md shows.",
		strings.Join(slow, " and on host "))}}, nil
}
