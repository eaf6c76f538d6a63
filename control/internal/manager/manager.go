// Package manager holds the rules of the control plane, as methods that take the
// Caller they act for. It changes the catalog and nothing else, a tenant's
// own SQL aside: workers make the clusters match.
//
// Each topic has a file with its resources, its inputs and its methods. Inputs
// arrive with the shape that the OpenAPI document gives them; what depends on
// state or on limits is checked here. A method starts with one of the functions
// in access.go, and reports a caller's mistake as a *fault.Error.
package manager

import (
	"log/slog"
	"sync"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/control/internal/token"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/secrets"
)

// Endpoints are the gateway's host and ports as issued URLs name them.
type Endpoints struct {
	Host                   string
	DirectPort, PooledPort int
}

// Config is what a Manager works with.
type Config struct {
	Catalog      *pgxpool.Pool
	Key          *secrets.MasterKey
	Endpoints    Endpoints
	Gateway      Gateway            // nil for all gateways on the catalog
	Backups      *backupstore.Store // nil if this process has none
	Clusters     clusters.Registry
	Installation Installation
	Logger       *slog.Logger
}

// Manager is safe for concurrent use.
type Manager struct {
	pool         *pgxpool.Pool
	queries      *db.Queries // outside any transaction; never use it inside one, or the pool can run dry
	key          *secrets.MasterKey
	signer       *token.Signer
	endpoints    Endpoints
	gateway      Gateway
	backups      *backupstore.Store
	registry     clusters.Registry
	sites        sync.Map // *site by cluster id
	installation Installation
	logger       *slog.Logger
	waiters      jobWaiters
	downloads    *places
}

// New returns a Manager. Run WatchJobs beside it.
func New(config Config) (*Manager, error) {
	signer, err := token.NewSigner(config.Key)
	if err != nil {
		return nil, err
	}
	return &Manager{
		pool: config.Catalog, queries: db.New(config.Catalog), key: config.Key,
		signer: signer, endpoints: config.Endpoints, gateway: config.Gateway, installation: config.Installation,
		backups: config.Backups, registry: config.Clusters, logger: config.Logger,
		downloads: newPlaces("downloads", maxDownloads, maxDownloadsOfProject),
	}, nil
}

// valueOr returns what an optional field holds, or fallback if it was left out.
func valueOr[T any](field *T, fallback T) T {
	if field == nil {
		return fallback
	}
	return *field
}
