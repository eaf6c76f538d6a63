package shared

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"axiomdb/dbctl/internal/chore"
	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/notify"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/pgtools"
)

// CheckInterval is the time between health checks of a cluster.
const CheckInterval = 3 * time.Second

// Config is what the clusters of a worker have in common.
type Config struct {
	hosting.Cleaner
	Servers   servers.Resolver
	FindTools pgtools.Finder
	Logger    *slog.Logger

	// DefaultDir, if set, is a folder on the default cluster's disk.
	DefaultDir string
}

// Cluster is the hosting.Host of one registered cluster. Nothing in it is shared, so a cluster that hangs holds up no other.
type Cluster struct {
	*primary.Follower
	*Config
	blueprints *hosting.Blueprints
}

// Use implements hosting.Host.
func (c *Cluster) Use(ctx context.Context, work func(context.Context, hosting.Hosting) error) error {
	return c.Follower.Use(ctx, func(ctx context.Context, admin *cluster.Cluster) error { return work(ctx, databases{c, admin}) })
}

// IsUp implements hosting.Host.
func (c *Cluster) IsUp(ctx context.Context) bool {
	return c.Follower.Use(ctx, func(ctx context.Context, admin *cluster.Cluster) error { return admin.TryLogin(ctx) }) == nil
}

// Dir implements hosting.Host.
func (c *Cluster) Dir() string {
	if c.Default {
		return c.DefaultDir
	}
	return ""
}

func (c *Cluster) close() {
	c.Close()
	c.blueprints.Close()
}

// Clusters are the registered clusters.
type Clusters struct {
	config     *Config
	refreshing sync.Mutex // held from reading the registry to applying it, so that an older list never wins
	changed    chore.Signal

	mu   sync.Mutex
	byID map[string]*Cluster
}

// Open fails for a default cluster that the worker was given and cannot use, unless that is an outage and there are others to serve.
func Open(ctx context.Context, config Config) (*Clusters, error) {
	s := &Clusters{config: &config, changed: chore.NewSignal()}
	if err := s.refresh(ctx); err != nil {
		return nil, err
	}
	for _, c := range s.All() {
		if c.Default && config.Servers.Clusters.DefaultURL != "" {
			if health := c.Check(ctx); health.Err != nil && (s.Len() == 1 || !health.Down()) {
				return nil, health.Err
			}
		}
	}
	return s, nil
}

// Close interrupts all work on the clusters.
func (s *Clusters) Close() {
	for _, c := range s.All() {
		c.close()
	}
}

// Get returns nil for a cluster that is not registered.
func (s *Clusters) Get(id string) *Cluster {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byID[id]
}

// All returns them in no order.
func (s *Clusters) All() []*Cluster {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.byID))
}

// Len returns how many there are.
func (s *Clusters) Len() int { return len(s.All()) }

// Find returns the cluster of a server. It does not wait for the next refresh to learn of a new cluster.
func (s *Clusters) Find(ctx context.Context, serverID string) (hosting.Host, error) {
	if s.Get(serverID) == nil {
		if err := s.refresh(ctx); err != nil {
			return nil, fmt.Errorf("find server %s: %w", serverID, err)
		}
	}
	c := s.Get(serverID)
	if c == nil { // The backups of a project may outlast its cluster.
		c = s.newCluster(clusters.Registration{ID: serverID, Name: serverID, Err: clusters.ErrUnknown})
		c.Check(ctx)
	}
	return c, nil
}

func (s *Clusters) newCluster(registered clusters.Registration) *Cluster {
	return &Cluster{Follower: primary.New(registered, s.config.newOpener()), Config: s.config, blueprints: hosting.NewBlueprints()}
}

func (s *Clusters) refresh(ctx context.Context) error {
	s.refreshing.Lock()
	defer s.refreshing.Unlock()
	ctx, cancel := context.WithTimeout(ctx, catalog.Timeout)
	defer cancel()
	all, err := s.config.Servers.All(ctx)
	if err != nil {
		return err
	}
	next := map[string]*Cluster{}
	for _, server := range all {
		registered := clusters.Registration{ID: server.ID, Name: server.Name, Default: server.Default}
		registered.URL, registered.Err = server.URL()
		if next[server.ID] = s.Get(server.ID); next[server.ID] != nil {
			next[server.ID].Update(registered)
		} else {
			next[server.ID] = s.newCluster(registered)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.byID = next
	s.changed.Raise()
	return nil
}

// Run looks after each cluster for as long as it is registered, and runs the caller's chores for it too.
// No check is further from the next than maxInterval.
func (s *Clusters) Run(ctx context.Context, notifier *notify.Notifier, maxInterval time.Duration, choresOf func(*Cluster) []chore.Chore) {
	var running sync.WaitGroup
	defer running.Wait()
	interval := min(CheckInterval, maxInterval)
	running.Go(func() { chore.Run(ctx, s.config.Logger, chore.Every(interval, "read clusters", s.refresh)) })
	stops := map[*Cluster]context.CancelFunc{}
	for more := true; more; more = s.changed.Await(ctx) {
		for c, stop := range stops {
			if s.Get(c.ID) != c {
				stop()
				delete(stops, c)
			}
		}
		for _, c := range s.All() {
			if stops[c] != nil {
				continue
			}
			clusterCtx, stop := context.WithCancel(ctx)
			stops[c] = stop
			running.Go(func() {
				report := chore.Every(min(time.Second, interval), "watch cluster", newHealthReport(c, notifier).pass)
				c.run(clusterCtx, interval, append(choresOf(c), report))
				if s.Get(c.ID) != c {
					c.close()
				}
			})
		}
	}
}

func (c *Cluster) run(ctx context.Context, interval time.Duration, chores []chore.Chore) {
	var running sync.WaitGroup
	defer running.Wait()
	logger := c.Logger.With("cluster_id", c.ID)
	running.Go(func() { c.Watch(ctx, interval) })
	running.Go(func() { c.buildSpares(ctx) })
	running.Go(func() { c.guardLockTable(ctx, logger) })
	chore.Run(ctx, logger, append(chores, chore.Every(time.Minute, "prune spares", c.pruneSpares))...)
}

// newOpener returns the opener of one cluster.
func (config *Config) newOpener() primary.Opener {
	opener := cluster.Opener{FindTools: config.FindTools}
	var checkedURL string // once is enough, and a failover must not need the catalog
	return func(ctx context.Context, url string) (*cluster.Cluster, error) {
		c, err := opener.Open(ctx, url)
		if err != nil || url == checkedURL {
			return c, err
		}
		if err := config.closeCatalogToTenants(ctx, c); err != nil {
			c.Close()
			return nil, err
		}
		checkedURL = url
		return c, nil
	}
}

// closeCatalogToTenants matters where the catalog is a database of the cluster. Two URLs can
// spell one server in many ways, so the microsecond of its start is what identifies it.
func (config *Config) closeCatalogToTenants(ctx context.Context, c *cluster.Cluster) error {
	ctx, cancel := context.WithTimeout(ctx, catalog.Timeout)
	defer cancel()
	startedAt, err := config.DB.GetCatalogStart(ctx)
	if err != nil {
		return errors.New("ask the catalog which server it is on: " + err.Error()) // Unwrapped, it would pass for an outage of the cluster.
	}
	if !startedAt.Equal(c.Opened().StartedAt) {
		return nil
	}
	return c.CloseToTenants(ctx, config.DB.Pool.Config().ConnConfig.Database)
}
