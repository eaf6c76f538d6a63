package routes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/pgurl"
	"axiomdb/internal/pgdefaults"
	"axiomdb/internal/pulse"
	"axiomdb/proxy"
)

const (
	// assumedBudget serves until the cluster has answered. It suits PostgreSQL's default max_connections.
	assumedBudget = 60

	applicationName = "axiomdb gateway"

	connectTimeout = 10 * time.Second
	askTimeout     = 2 * time.Second
	remeasurePause = time.Second // after a cluster has not answered
)

// server is a cluster. It has a goroutine of its own, so that one that hangs delays no route.
type server struct {
	url   string
	admin *pgxpool.Pool
	route atomic.Pointer[proxy.Server]
	asked chan struct{} // closed after the first attempt to measure it
	close context.CancelFunc
}

func (d *Directory) server(id string) *server { return (*d.servers.Load())[id] }

func (d *Directory) resolver() servers.Resolver {
	registry := clusters.Registry{Catalog: d.config.Catalog, Key: d.config.Key, DefaultURL: d.config.ClusterURL, Dir: d.config.Dir}
	return servers.Resolver{Clusters: registry, Host: d.config.Host}
}

// loadServers keeps those whose address is as it was.
func (d *Directory) loadServers(ctx context.Context) error {
	all, err := d.resolver().All(ctx)
	if err != nil {
		return err
	}
	old, next := *d.servers.Load(), make(map[string]*server, len(all))
	for _, r := range all {
		s := old[r.ID]
		if url, _ := r.URL(); s == nil || s.url != url {
			if s, err = d.openServer(ctx, r, s); err != nil {
				closeAllBut(next, old)
				return fmt.Errorf("open cluster %s: %w", r.Name, err)
			}
		}
		next[r.ID] = s
	}
	d.servers.Store(&next)
	closeAllBut(old, next)
	return nil
}

func closeAllBut(all, kept map[string]*server) {
	for id, s := range all {
		if kept[id] != s {
			s.close()
		}
	}
}

func (d *Directory) closeServers() {
	closeAllBut(*d.servers.Load(), nil)
	d.measuring.Wait()
}

// openServer waits for no connection. previous is the same server at its last address, or nil.
func (d *Directory) openServer(ctx context.Context, found servers.Server, previous *server) (*server, error) {
	url, unusable := found.URL()
	config, err := d.adminConfig(found.Name, url, unusable)
	if err != nil {
		return nil, err
	}
	config.MinConns, config.MaxConns = 0, 2
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, connectTimeout)
	config.ConnConfig.Database = cmp.Or(config.ConnConfig.Database, "postgres")
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return true } // A restart must fail no login.
	config.ConnConfig.RuntimeParams["application_name"] = applicationName
	config.ConnConfig.RuntimeParams["search_path"] = "pg_catalog"
	admin, err := pgxpool.NewWithConfig(context.Background(), config)
	if err != nil {
		return nil, err
	}
	route := &proxy.Server{ID: found.ID, Config: &admin.Config().ConnConfig.Config, Dial: config.ConnConfig.DialFunc, MaxBackends: assumedBudget}
	if previous != nil {
		route.MaxBackends, route.Settings = previous.route.Load().MaxBackends, previous.route.Load().Settings
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &server{url: url, admin: admin, asked: make(chan struct{}), close: cancel}
	s.route.Store(route)
	d.measuring.Go(func() {
		defer admin.Close()
		s.keepMeasuring(ctx, d.requestAll)
	})
	return s, nil
}

// adminConfig spares the other servers if this one has no usable URL: its connections then fail with the reason.
func (d *Directory) adminConfig(name, url string, reason error) (*pgxpool.Config, error) {
	if reason == nil {
		config, err := pgurl.Parse(url)
		if err == nil {
			return config, nil
		}
		reason = err
	}
	d.config.Logger.Warn("the gateway cannot use a cluster", "cluster", name, "error", reason)
	config, err := pgxpool.ParseConfig("host=/nowhere sslmode=disable")
	if err == nil {
		config.ConnConfig.DialFunc = func(context.Context, string, string) (net.Conn, error) { return nil, reason }
	}
	return config, err
}

func (s *server) keepMeasuring(ctx context.Context, changed func()) {
	asked := sync.OnceFunc(func() { close(s.asked) })
	for {
		pause := resyncInterval
		if budget, settings, err := s.measure(ctx); err != nil {
			pause = remeasurePause
		} else if route := *s.route.Load(); route.MaxBackends != budget || !maps.Equal(route.Settings, settings) {
			route.MaxBackends, route.Settings = budget, settings
			s.route.Store(&route)
			changed()
		}
		asked()
		if pulse.Sleep(ctx, pause) != nil {
			return
		}
	}
}

func (s *server) measure(ctx context.Context) (budget int, settings pgdefaults.Settings, err error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	var maxConnections, reserved int
	err = s.admin.QueryRow(ctx, `SELECT current_setting('max_connections')::int,
		current_setting('superuser_reserved_connections')::int + coalesce(current_setting('reserved_connections', true)::int, 0)`).Scan(&maxConnections, &reserved)
	if err == nil {
		settings, err = pgdefaults.OfCluster(ctx, s.admin)
	}
	return budgetOf(maxConnections, reserved), settings, err
}

// budgetOf leaves the control plane its connections. Restores log in as a project's
// role, so some of them must lie outside those that only a superuser gets.
func budgetOf(maxConnections, reserved int) int {
	return max(1, maxConnections-max(reserved+min(10, maxConnections/10), min(40, maxConnections/3)))
}

// OpenScratch implements proxy.Directory.
func (d *Directory) OpenScratch(ctx context.Context, project *proxy.Project, branch *proxy.Branch, owner, database string) (proxy.Scratch, error) {
	if !utf8.ValidString(database) {
		return proxy.Scratch{}, nil
	}
	var admin db.DBTX
	if dedicated, ok := branch.Server.Link.(link); ok {
		conn, err := dedicated.connectAdmin(ctx)
		if err != nil {
			return proxy.Scratch{}, fmt.Errorf("look for scratch database: %w", err)
		}
		defer conn.Close(ctx)
		admin = conn
	} else if cluster := d.server(branch.Server.ID); cluster != nil {
		admin = cluster.admin
	} else {
		return proxy.Scratch{}, clusters.ErrUnknown
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	claim := db.ClaimScratchDatabaseParams{ProjectID: project.ID, ServerID: branch.Server.ID, Name: database, BranchID: branch.ID}
	var older int
	err := admin.QueryRow(ctx, `
		SELECT d.oid::bigint, (SELECT count(*) FROM pg_database o WHERE o.datdba = d.datdba AND o.oid < d.oid)
		FROM pg_database d JOIN pg_roles r ON r.oid = d.datdba WHERE d.datname = $1 AND r.rolname = $2`, database, owner).Scan(&claim.DatabaseOid, &older)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return proxy.Scratch{}, nil
	case err != nil:
		return proxy.Scratch{}, fmt.Errorf("look for scratch database: %w", err)
	case older >= project.MaxScratchDatabases:
		return proxy.Scratch{BeyondCap: true}, nil
	}
	holder, err := db.New(d.config.Catalog).ClaimScratchDatabase(ctx, claim)
	if err != nil {
		return proxy.Scratch{}, fmt.Errorf("claim scratch database: %w", err)
	}
	return proxy.Scratch{BranchID: holder}, nil
}

// RestorePasswords implements proxy.Directory. If the request is lost, the next failed login repeats it.
func (d *Directory) RestorePasswords(ctx context.Context, projectID string) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	_ = db.New(d.config.Catalog).AskToRestorePasswords(ctx, projectID)
}
