package manager

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"axiomdb/control/internal/tenant"
	"axiomdb/internal/catalog/clusters"
)

// addressTimeout bounds the wait for the catalog in a visit, which has no deadline of its own.
const addressTimeout = 10 * time.Second

// site is this process's way into one cluster. Each has limits of its own, so one that hangs spares the others.
type site struct {
	visits    *places
	measuring *semaphore.Weighted

	mu      sync.Mutex
	url     string
	cluster *tenant.Cluster
}

func (m *Manager) site(clusterID string) *site {
	found, known := m.sites.Load(clusterID)
	if !known {
		found, _ = m.sites.LoadOrStore(clusterID, &site{
			visits: newPlaces("queries, diffs and listings", maxVisits, maxVisitsOfProject), measuring: semaphore.NewWeighted(maxMeasurements),
		})
	}
	return found.(*site)
}

// reach reads a cluster's address each time, so a new one counts at once on every API server.
func (m *Manager) reach(ctx context.Context, clusterID string) (*tenant.Cluster, error) {
	ctx, cancel := context.WithTimeout(ctx, addressTimeout)
	defer cancel()
	registered, err := m.registry.Get(ctx, clusterID)
	if registered.Err != nil || errors.Is(err, clusters.ErrUnknown) {
		return nil, fmt.Errorf("%w: %w", tenant.ErrUnavailable, err)
	}
	if err != nil {
		return nil, err
	}
	s := m.site(clusterID)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.url != registered.URL {
		cluster, err := tenant.NewCluster(registered.URL)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", tenant.ErrUnavailable, err)
		}
		s.url, s.cluster = registered.URL, cluster
	}
	return s.cluster, nil
}
