package routes

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/pg/pgurl"
	"axiomdb/internal/pgdefaults"
	"axiomdb/proxy"
)

const (
	// assumedBudget serves until the cluster has answered. It suits PostgreSQL's default max_connections.
	assumedBudget = 60

	connectTimeout = 10 * time.Second
	askTimeout     = 2 * time.Second
	remeasurePause = time.Second // after a cluster has not answered
)

// cluster has a goroutine of its own, so that one that hangs delays no route.
type cluster struct {
	url   string
	admin *pgxpool.Pool
	route atomic.Pointer[proxy.Server]
	asked chan struct{} // closed after the first attempt to measure it
	close context.CancelFunc
}

func (d *Directory) cluster(id string) *cluster { return (*d.clusters.Load())[id] }

// loadClusters keeps those whose address is as it was.
func (d *Directory) loadClusters(ctx context.Context) error {
	registry := clusters.Registry{Catalog: d.config.Catalog, Key: d.config.Key, DefaultURL: d.config.ClusterURL, Dir: d.config.Dir}
	registered, err := registry.All(ctx)
	if err != nil {
		return err
	}
	old, next := *d.clusters.Load(), make(map[string]*cluster, len(registered))
	for _, r := range registered {
		c := old[r.ID]
		if c == nil || c.url != r.URL {
			if c, err = d.openCluster(r, c); err != nil {
				closeAllBut(next, old)
				return fmt.Errorf("open cluster %s: %w", r.Name, err)
			}
		}
		next[r.ID] = c
	}
	d.clusters.Store(&next)
	closeAllBut(old, next)
	return nil
}

func closeAllBut(all, kept map[string]*cluster) {
	for id, c := range all {
		if kept[id] != c {
			c.close()
		}
	}
}

func (d *Directory) closeClusters() {
	closeAllBut(*d.clusters.Load(), nil)
	d.measuring.Wait()
}

// openCluster waits for no connection. previous is the same cluster at its last address, or nil.
func (d *Directory) openCluster(registered clusters.Registration, previous *cluster) (*cluster, error) {
	config, err := d.adminConfig(registered)
	if err != nil {
		return nil, err
	}
	config.MinConns, config.MaxConns = 0, 2
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, connectTimeout)
	config.ConnConfig.Database = cmp.Or(config.ConnConfig.Database, "postgres")
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return true } // A restart must fail no login.
	config.ConnConfig.RuntimeParams["application_name"] = "axiomdb gateway"
	config.ConnConfig.RuntimeParams["search_path"] = "pg_catalog"
	admin, err := pgxpool.NewWithConfig(context.Background(), config)
	if err != nil {
		return nil, err
	}
	route := &proxy.Server{ID: registered.ID, Config: &admin.Config().ConnConfig.Config, Dial: config.ConnConfig.DialFunc, MaxBackends: assumedBudget}
	if previous != nil {
		route.MaxBackends, route.Settings = previous.route.Load().MaxBackends, previous.route.Load().Settings
	}
	ctx, cancel := context.WithCancel(context.Background())
	c := &cluster{url: registered.URL, admin: admin, asked: make(chan struct{}), close: cancel}
	c.route.Store(route)
	d.measuring.Go(func() {
		defer admin.Close()
		c.keepMeasuring(ctx, d.requestAll)
	})
	return c, nil
}

// adminConfig spares the other clusters if this one has no usable URL: its connections then fail with the reason.
func (d *Directory) adminConfig(registered clusters.Registration) (*pgxpool.Config, error) {
	reason := registered.Err
	if reason == nil {
		config, err := pgurl.Parse(registered.URL)
		if err == nil {
			return config, nil
		}
		reason = err
	}
	d.config.Logger.Warn("the gateway cannot use a cluster", "cluster", registered.Name, "error", reason)
	config, err := pgxpool.ParseConfig("host=/nowhere sslmode=disable")
	if err == nil {
		config.ConnConfig.DialFunc = func(context.Context, string, string) (net.Conn, error) { return nil, reason }
	}
	return config, err
}

func (c *cluster) keepMeasuring(ctx context.Context, changed func()) {
	asked := sync.OnceFunc(func() { close(c.asked) })
	for {
		pause := resyncInterval
		if budget, settings, err := c.measure(ctx); err != nil {
			pause = remeasurePause
		} else if route := *c.route.Load(); route.MaxBackends != budget || !maps.Equal(route.Settings, settings) {
			route.MaxBackends, route.Settings = budget, settings
			c.route.Store(&route)
			changed()
		}
		asked()
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func (c *cluster) measure(ctx context.Context) (budget int, settings pgdefaults.Settings, err error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	var maxConnections, reserved int
	err = c.admin.QueryRow(ctx, `SELECT current_setting('max_connections')::int,
		current_setting('superuser_reserved_connections')::int + coalesce(current_setting('reserved_connections', true)::int, 0)`).Scan(&maxConnections, &reserved)
	if err == nil {
		settings, err = pgdefaults.OfCluster(ctx, c.admin)
	}
	return budgetOf(maxConnections, reserved), settings, err
}

// budgetOf leaves the control plane its connections. Restores log in as a project's
// role, so some of them must lie outside those that only a superuser gets.
func budgetOf(maxConnections, reserved int) int {
	return max(1, maxConnections-max(reserved+min(10, maxConnections/10), min(40, maxConnections/3)))
}
