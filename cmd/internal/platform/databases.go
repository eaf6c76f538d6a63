package platform

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/embedded"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/pgurl"
	"axiomdb/internal/pg/postmaster"
)

const (
	connectTimeout = 10 * time.Second
	pingTimeout    = 2 * time.Second
)

// databases are the catalog and the cluster that holds the branches, embedded or not.
type databases struct {
	catalog    *pgxpool.Pool
	clusterURL string        // Empty if the catalog says where the default cluster is.
	clusterDir string        // Empty for an existing server, whose disk cannot be seen from here.
	tools      pgtools.Tools // Of the default cluster's version. Only Serve looks for them.
	// probe has one connection to the cluster, so that calls of /readyz cannot use up the rest. Only Serve has it.
	probe *pgxpool.Pool
}

func (p *Platform) openDatabases(ctx context.Context) (err error) {
	d := &p.databases
	catalogURL, clusterURL := p.config.CatalogURL, p.config.ClusterURL
	alertOfStops := p.prepareDiskGuard()
	var guarded *embedded.Cluster
	if p.config.Program == Serve && (catalogURL == "" || clusterURL == "") {
		cluster, err := p.startEmbedded(ctx)
		if err != nil {
			return err
		}
		guarded = cluster
		catalogURL = cmp.Or(catalogURL, cluster.URL(embedded.CatalogDatabase))
		if clusterURL == "" {
			clusterURL, d.clusterDir, d.tools = cluster.URL("postgres"), p.dir.ClusterPath(), cluster.Tools()
			p.life.run("autovacuum pacer", cluster.PaceAutovacuum)
		}
	}

	if d.catalog, err = catalog.Open(ctx, catalogURL, p.key); err != nil {
		return err
	}
	p.life.closeOnStop("catalog", d.catalog.Close)
	if guarded != nil {
		p.life.run("disk guard", guarded.GuardDisk)
	}
	p.life.runBriefly("disk alerts", alertOfStops)
	d.clusterURL = clusterURL
	if err := p.keepRehearsalApart(ctx); err != nil {
		return err
	}
	return p.meetDefaultCluster(ctx)
}

// meetDefaultCluster leaves it to the worker to judge whether a cluster that is down stops the start.
func (p *Platform) meetDefaultCluster(ctx context.Context) error {
	d := &p.databases
	registry := clusters.Registry{Catalog: d.catalog, Key: p.key, DefaultURL: d.clusterURL, Dir: p.dir.Path()}
	if d.clusterURL == "" {
		return p.warnIfUnpublished(ctx, registry)
	}
	probe, err := openProbe(ctx, d.clusterURL)
	if err != nil {
		return err
	}
	if p.config.Program == Serve {
		d.probe = probe
		p.life.closeOnStop("cluster probe", probe.Close)
	} else {
		defer probe.Close()
	}
	if p.config.ClusterURL == "" {
		return nil
	}
	// A mistyped URL must not reach the programs that depend on the published one.
	if err := probe.Ping(ctx); err != nil {
		p.config.Logger.Warn("the server of --cluster-url does not answer; its URL is not recorded for other programs", "error", err)
		return ctx.Err()
	}
	if p.config.Program == Serve {
		if d.tools, err = checkTools(ctx, probe, p.config.PGBin); err != nil {
			return err
		}
	}
	return registry.PublishDefault(ctx)
}

// warnIfUnpublished lets the start go on, since the program that has the URL may be starting too.
func (p *Platform) warnIfUnpublished(ctx context.Context, registry clusters.Registry) error {
	all, err := registry.All(ctx)
	for _, cluster := range all {
		if errors.Is(cluster.Err, clusters.ErrNoAddress) {
			p.config.Logger.Warn("the default cluster has no address yet: give --cluster-url to this program or another")
		}
	}
	return err
}

func (p *Platform) startEmbedded(ctx context.Context) (*embedded.Cluster, error) {
	// An empty cluster would look as if every project were gone.
	if token, _ := p.dir.AdminToken(); token != "" && !postmaster.Exists(p.dir.ClusterPath()) {
		return nil, fmt.Errorf("this data folder has been used, but %s holds no cluster: put it back, give the --catalog-url and --cluster-url of earlier starts, or delete %s to begin with an empty one",
			p.dir.ClusterPath(), p.dir.AdminTokenPath())
	}
	cluster, err := embedded.Start(ctx, embedded.Config{
		Dir:      p.dir.ClusterPath(),
		ToolsDir: p.config.PGBin,
		Password: p.key.SuperuserPassword(),
		Options:  p.config.PGOptions,
		Logger:   p.config.Logger,
		Guard:    &p.diskGuard,
	})
	if err == nil {
		p.life.onStop(cluster.Stop)
	}
	return cluster, err
}

func openProbe(ctx context.Context, url string) (*pgxpool.Pool, error) {
	config, err := pgurl.Parse(url)
	if err != nil {
		return nil, fmt.Errorf("read the cluster's URL: %w", err)
	}
	config.MinConns, config.MaxConns = 0, 1
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, connectTimeout)
	config.ConnConfig.RuntimeParams["application_name"] = "axiomdb readiness"
	return pgxpool.NewWithConfig(ctx, config)
}

// checkTools holds --pg-bin to the default cluster's version, where the worker would pass over it.
func checkTools(ctx context.Context, cluster *pgxpool.Pool, dir string) (pgtools.Tools, error) {
	var major int
	err := cluster.QueryRow(ctx, "SELECT pg_catalog.current_setting('server_version_num')::int / 10000").Scan(&major)
	if err != nil {
		return pgtools.Tools{}, fmt.Errorf("reach the server of --cluster-url: %w", err)
	}
	if err := pgtools.CheckMajor(major); err != nil {
		return pgtools.Tools{}, fmt.Errorf("the server of --cluster-url: %w", err)
	}
	tools, err := pgtools.Find(dir, major)
	if err != nil {
		return pgtools.Tools{}, fmt.Errorf("find pg_dump for the server of --cluster-url: %w", err)
	}
	return tools, nil
}

func (d *databases) catalogAnswers(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	return d.catalog.Ping(ctx) == nil
}

// ping leaves the cause out of its errors, which callers without a token may read.
func (d *databases) ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	if !d.catalogAnswers(ctx) {
		return errors.New("the catalog does not answer")
	}
	if d.probe != nil && d.probe.Ping(ctx) != nil {
		return errors.New("the cluster does not answer")
	}
	if !hasFreeLocks(ctx, d.catalog) || d.probe != nil && !hasFreeLocks(ctx, d.probe) {
		return errors.New("PostgreSQL's lock table is full")
	}
	return nil
}

// hasFreeLocks takes as many locks as a login or a request may need. A ping takes none.
func hasFreeLocks(ctx context.Context, server *pgxpool.Pool) bool {
	_, err := server.Exec(ctx, "SELECT pg_catalog.pg_try_advisory_xact_lock_shared(-1, n) FROM pg_catalog.generate_series(1, 64) n")
	return err == nil
}
