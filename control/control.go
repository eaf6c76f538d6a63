// Package control is the control plane: the REST API, and behind it the rules of
// projects, branches, credentials and network policy. It changes the catalog and
// leaves the clusters to the workers.
package control

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"

	"axiomdb/control/internal/api"
	"axiomdb/control/internal/manager"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/secrets"
)

// Endpoints are the gateway's host and ports as issued URLs name them.
type Endpoints struct {
	Host                   string
	DirectPort, PooledPort int
}

// Connection is a client of the gateway.
type Connection = manager.Connection

// Warning is something about the set-up that admins are told to change.
type Warning = manager.Warning

// Gateway reaches the live clients of branches.
type Gateway interface {
	// Connections returns the clients of a branch, in the order of their serials.
	Connections(projectID, branchID string) []Connection
	// EndConnection ends one of them, if it is still there.
	EndConnection(projectID, branchID, id string)
}

// Config is what a Server needs. The fields after Endpoints may be left out.
type Config struct {
	Catalog   *pgxpool.Pool
	Key       *secrets.MasterKey
	Endpoints Endpoints

	// CACertificate returns the PEM served at /ca.crt, or nil if there is none.
	CACertificate func() []byte

	// Ready says why the rest of the process cannot serve yet. /readyz checks the catalog itself.
	Ready func(context.Context) error

	// TrustedProxies are the networks whose X-Forwarded-For headers count.
	TrustedProxies []netip.Prefix

	// Gateway is whose clients are listed and ended. Without it, those of all gateways on the catalog are.
	Gateway Gateway
	// Metrics is served to admins at /metrics.
	Metrics prometheus.Gatherer

	// Backups is where downloads come from.
	Backups *backupstore.Store

	// ClusterURL is the default cluster's, in place of the one that the catalog holds. With neither, the routes that
	// look into its branches answer 503, and a copy is held against the quota by the last samples.
	ClusterURL string
	// CertificateDir gets the CA certificates of registered clusters. Without it, a cluster that has one cannot be reached.
	CertificateDir string

	// Version and Warnings are served at /v1/platform.
	Version  string
	Warnings []Warning

	Logger *slog.Logger
}

// Server is the control plane of one process. Any number may share a catalog.
type Server struct {
	manager *manager.Manager
	api     *api.API
}

// New returns a Server that does nothing until Serve is called.
func New(_ context.Context, config Config) (*Server, error) {
	if config.Catalog == nil || config.Key == nil {
		return nil, errors.New("the control plane needs a catalog and a master key")
	}
	if config.ClusterURL != "" {
		if _, err := pgxpool.ParseConfig(config.ClusterURL); err != nil {
			return nil, errors.New("the cluster URL is malformed") // pgx's message may hold the password.
		}
	}
	if config.CACertificate == nil {
		config.CACertificate = func() []byte { return nil }
	}
	if config.Metrics == nil {
		config.Metrics = prometheus.Gatherers{}
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	m, err := manager.New(manager.Config{
		Catalog: config.Catalog, Key: config.Key, Endpoints: manager.Endpoints(config.Endpoints), Gateway: config.Gateway,
		Backups: config.Backups, Logger: config.Logger,
		Clusters:     clusters.Registry{Catalog: config.Catalog, Key: config.Key, DefaultURL: config.ClusterURL, Dir: config.CertificateDir},
		Installation: manager.Installation{Version: config.Version, Warnings: config.Warnings},
	})
	if err != nil {
		return nil, err
	}
	a, err := api.New(api.Config{
		Manager: m, CACertificate: config.CACertificate, Ready: config.ready, Metrics: config.Metrics, Logger: config.Logger,
		TrustedProxies: config.TrustedProxies,
	})
	if err != nil {
		return nil, err
	}
	return &Server{manager: m, api: a}, nil
}

func (c Config) ready(ctx context.Context) error {
	if err := c.Catalog.Ping(ctx); err != nil {
		return fmt.Errorf("reach catalog: %w", err)
	}
	if c.Ready == nil {
		return nil
	}
	return c.Ready(ctx)
}

// Serve answers HTTP on listener until ctx ends, then closes it and gives requests
// under way up to 10 s. Callers that wait for a job are told where to follow it.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	var watcher sync.WaitGroup
	defer watcher.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	watcher.Go(func() { s.manager.WatchJobs(ctx) })
	return s.api.Serve(ctx, listener)
}

// AdminToken returns current if it is an admin's token with over 30 days left, and
// otherwise a new one. The first call creates the first admin.
func (s *Server) AdminToken(ctx context.Context, current string) (string, error) {
	return s.manager.AdminToken(ctx, current)
}
