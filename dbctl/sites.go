package dbctl

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog/clusters"
)

// site is what a worker keeps for one cluster. Nothing in it is shared, so a cluster that hangs holds up no other.
type site struct {
	*primary.Follower
	lanes      lanes
	blueprints *blueprintQueue
}

// sites are the registered clusters, by id.
type sites struct {
	refreshing sync.Mutex // held from reading the registry to applying it, so that an older list never wins
	changed    signal

	mu   sync.Mutex
	byID map[string]*site
}

func (s *sites) get(id string) *site {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byID[id]
}

func (s *sites) all() []*site {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.byID))
}

// refreshSites makes the sites match the registry.
func (w *Worker) refreshSites(ctx context.Context) error {
	w.sites.refreshing.Lock()
	defer w.sites.refreshing.Unlock()
	ctx, cancel := context.WithTimeout(ctx, catalogTimeout)
	defer cancel()
	registered, err := w.registry.All(ctx)
	if err != nil {
		return err
	}
	next := map[string]*site{}
	for _, c := range registered {
		if next[c.ID] = w.sites.get(c.ID); next[c.ID] != nil {
			next[c.ID].Update(c)
		} else {
			next[c.ID] = &site{Follower: primary.New(c, w.newOpener()), lanes: newClusterLanes(), blueprints: newBlueprintQueue()}
		}
	}
	w.sites.mu.Lock()
	defer w.sites.mu.Unlock()
	w.sites.byID = next
	w.sites.changed.raise()
	return nil
}

// siteOf does not wait for the next refresh to learn of a new cluster.
func (w *Worker) siteOf(ctx context.Context, projectID string) (*site, error) {
	id, err := w.queries.GetClusterOfProject(ctx, projectID)
	if err == nil && w.sites.get(id) == nil {
		err = w.refreshSites(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("find the project's cluster: %w", err)
	}
	if s := w.sites.get(id); s != nil {
		return s, nil
	}
	// The backups of a project may outlast its cluster.
	gone := primary.New(clusters.Registration{ID: id, Name: id, Err: clusters.ErrUnknown}, nil)
	gone.Check(ctx)
	return &site{Follower: gone, lanes: newClusterLanes()}, nil
}

// tendSites runs the chores of each site for as long as its cluster is registered.
func (w *Worker) tendSites(ctx context.Context) {
	var tenders sync.WaitGroup
	defer tenders.Wait()
	stops := map[*site]context.CancelFunc{}
	for more := true; more; more = w.sites.changed.await(ctx) {
		present := w.sites.all()
		for s, stop := range stops {
			if !slices.Contains(present, s) {
				stop()
				delete(stops, s)
			}
		}
		for _, s := range present {
			if stops[s] == nil {
				siteCtx, stop := context.WithCancel(ctx)
				stops[s] = stop
				tenders.Go(func() { w.tend(siteCtx, s) })
			}
		}
	}
}

func (w *Worker) tend(ctx context.Context, s *site) {
	var chores sync.WaitGroup
	checked := newSignal()
	logger := w.logger.With("cluster_id", s.ID)
	chores.Go(func() { s.Watch(ctx, min(clusterCheckInterval, w.sampleInterval), checked.raise) })
	chores.Go(func() { w.buildSpares(ctx, s) })
	chores.Go(func() { guardLockTable(ctx, s, logger) })
	for _, c := range w.clusterChores(s, checked) {
		chores.Go(func() { repeat(ctx, logger, c, choreTimeout) })
	}
	chores.Go(func() {
		w.repeatOnArchives(ctx, logger, "try backups", func(ctx context.Context) error {
			return s.Use(ctx, func(ctx context.Context, c primary.Handle) error { return w.tryBackups(ctx, s, c) })
		})
	})
	chores.Wait()
	if w.sites.get(s.ID) != s {
		s.close()
	}
}

func (s *site) acceptsLogins(ctx context.Context) bool {
	return s.Use(ctx, func(ctx context.Context, c primary.Handle) error { return c.TryLogin(ctx) }) == nil
}

func (s *site) close() {
	s.Close()
	s.blueprints.close()
}

func (w *Worker) clusterChores(s *site, checked signal) []chore {
	on := func(pass func(context.Context, primary.Handle) error) func(context.Context) error {
		return func(ctx context.Context) error { return s.Use(ctx, pass) }
	}
	return []chore{
		{"watch cluster", min(time.Second, w.sampleInterval), w.newHealthReport(s).pass, checked},
		{"take samples", w.sampleInterval, on(w.sampleAll), nil},
		{"drop leftovers", leftoverInterval, on(w.sweepLeftovers), nil},
		{"prune spares", leftoverInterval, on(w.pruneSpares), nil},
		{"tend retired databases", min(backupCheckInterval, w.sampleInterval), on(w.tendRetired), nil},
	}
}

// openDefault fails for a cluster that the worker was given and cannot use, unless that is an outage and there are others to serve.
func (w *Worker) openDefault(ctx context.Context) error {
	all := w.sites.all()
	for _, s := range all {
		if s.Default && w.registry.DefaultURL != "" {
			if health := s.Check(ctx); len(all) == 1 || !health.Down() {
				return health.Err
			}
		}
	}
	return nil
}

// newOpener returns the opener of one cluster.
func (w *Worker) newOpener() primary.Opener {
	opener := cluster.Opener{FindTools: w.findTools}
	var checkedURL string // once is enough, and a failover must not need the catalog
	return func(ctx context.Context, url string) (*cluster.Cluster, error) {
		c, err := opener.Open(ctx, url)
		if err != nil || url == checkedURL {
			return c, err
		}
		if err := w.closeCatalogToTenants(ctx, c); err != nil {
			c.Close()
			return nil, err
		}
		checkedURL = url
		return c, nil
	}
}

// closeCatalogToTenants matters where the catalog is a database of the cluster. Two URLs can
// spell one server in many ways, so the microsecond of its start is what identifies it.
func (w *Worker) closeCatalogToTenants(ctx context.Context, c *cluster.Cluster) error {
	ctx, cancel := context.WithTimeout(ctx, catalogTimeout)
	defer cancel()
	startedAt, err := w.queries.GetCatalogStart(ctx)
	if err != nil {
		return errors.New("ask the catalog which server it is on: " + err.Error()) // Unwrapped, it would pass for an outage of the cluster.
	}
	if !startedAt.Equal(c.Opened().StartedAt) {
		return nil
	}
	return c.CloseToTenants(ctx, w.catalog.Config().ConnConfig.Database)
}
