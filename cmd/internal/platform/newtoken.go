package platform

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/cmd/internal/datadir"
	"axiomdb/control"
	"axiomdb/internal/catalog"
	"axiomdb/internal/embedded"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/secrets"
)

// NewAdminToken makes an admin token in an installation that exists, running or not.
// It never creates a key, a cluster or a catalog, which would only hide a wrong setting.
func NewAdminToken(ctx context.Context, config Config) (token string, err error) {
	key, err := secrets.ReadMasterKey(cmp.Or(config.MasterKeyFile, datadir.MasterKeyPathIn(config.DataDir)))
	if err != nil {
		return "", fmt.Errorf("%w: run this as the server's user, with its --data-dir or --master-key-file", err)
	}
	if config.CatalogURL != "" {
		return mintAdminToken(ctx, config.CatalogURL, key)
	}
	clusterPath := datadir.ClusterPathIn(config.DataDir)
	if !postmaster.Exists(clusterPath) {
		return "", fmt.Errorf("%s holds no embedded cluster: give the server's --data-dir or --catalog-url", config.DataDir)
	}
	dir, err := datadir.Open(config.DataDir)
	if errors.Is(err, datadir.ErrInUse) {
		url, err := postmaster.RunningURL(clusterPath, key.SuperuserPassword(), embedded.CatalogDatabase)
		if err != nil {
			return "", err
		}
		return mintAdminToken(ctx, url, key)
	}
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, dir.Close()) }()
	cluster, err := embedded.Start(ctx, embedded.Config{Dir: dir.ClusterPath(), ToolsDir: config.PGBin, Password: key.SuperuserPassword(), Logger: config.Logger})
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, cluster.Stop(context.WithoutCancel(ctx))) }()
	return mintAdminToken(ctx, cluster.URL(embedded.CatalogDatabase), key)
}

func mintAdminToken(ctx context.Context, catalogURL string, key *secrets.MasterKey) (string, error) {
	if err := requireCatalog(ctx, catalogURL); err != nil {
		return "", err
	}
	pool, err := catalog.Open(ctx, catalogURL, key)
	if err != nil {
		return "", err
	}
	defer pool.Close()
	server, err := control.New(ctx, control.Config{Catalog: pool, Key: key})
	if err != nil {
		return "", err
	}
	return server.AdminToken(ctx, "")
}

func requireCatalog(ctx context.Context, url string) error {
	config, err := pgxpool.ParseConfig(url) // The URL may hold a pool's settings.
	if err != nil {
		return fmt.Errorf("read the catalog's URL: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	conn, err := pgx.ConnectConfig(ctx, config.ConnConfig)
	if err != nil {
		return fmt.Errorf("reach the catalog: %w", err)
	}
	defer conn.Close(ctx)
	var exists bool
	if err := conn.QueryRow(ctx, "SELECT to_regclass('installation') IS NOT NULL").Scan(&exists); err != nil {
		return fmt.Errorf("read the catalog: %w", err)
	}
	if !exists {
		return fmt.Errorf("the database %s holds no catalog: give the server's --catalog-url, or run `axiomd serve` first", config.ConnConfig.Database)
	}
	return nil
}
