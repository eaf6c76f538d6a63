package catalog

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/secrets"
)

//go:embed migrations/*.sql
var migrations embed.FS

// Not goose's default, which the schema copy would take for an application's history.
const versionTable = "catalog_version"

// MigrationLock names the advisory lock under which the catalog's tables are made or changed.
const MigrationLock = "migration"

// The reasons for which Open refuses a catalog that it can reach.
var (
	ErrNewer    = errors.New("a newer version of AxiomDB has written it")
	ErrOtherKey = errors.New("it was made under another master key")
)

func migrate(ctx context.Context, pool *pgxpool.Pool, key *secrets.MasterKey, restoring bool) error {
	// The lock has a connection of its own, and ends with it.
	conn, err := pgx.ConnectConfig(ctx, pool.Config().ConnConfig)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	queries := db.New(conn)
	if err := queries.LockSession(ctx, MigrationLock); err != nil {
		return fmt.Errorf("wait for another process's migration: %w", err)
	}
	if err := checkOwnership(ctx, conn, key, restoring); err != nil {
		return err
	}
	if err := refuseNewer(ctx, conn, SchemaVersion()); err != nil {
		return err
	}
	if err := applyMigrations(ctx, pool, SchemaVersion()); err != nil {
		return err
	}
	if err := watchState(ctx, conn); err != nil {
		return err
	}
	if err := queries.SetMasterKeyID(ctx, key.ID()); err != nil {
		return fmt.Errorf("record master key: %w", err)
	}
	if err := queries.CreateAuditPartitions(ctx); err != nil {
		return fmt.Errorf("create audit partitions: %w", err)
	}
	return nil
}

func checkKey(ctx context.Context, queries *db.Queries, key *secrets.MasterKey) error {
	id, err := queries.GetMasterKeyID(ctx)
	switch {
	case IsNotFound(err) || hasCode(err, undefinedTable):
		return nil
	case err != nil:
		return fmt.Errorf("read master key id: %w", err)
	case id != key.ID():
		return fmt.Errorf("%w (id %s, and this one is %s): start with the original key file", ErrOtherKey, id, key.ID())
	}
	return nil
}

func applyMigrations(ctx context.Context, pool *pgxpool.Pool, version int64) error {
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	handle := stdlib.OpenDBFromPool(pool)
	defer func() { _ = handle.Close() }()
	provider, err := goose.NewProvider(goose.DialectPostgres, handle, files,
		goose.WithTableName(versionTable), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return fmt.Errorf("read migrations: %w", err)
	}
	if _, err := provider.UpTo(ctx, version); err != nil {
		return fmt.Errorf("migrate: %w", err)
	}
	return nil
}

func refuseNewer(ctx context.Context, conn *pgx.Conn, known int64) error {
	var applied *int64
	err := conn.QueryRow(ctx, "SELECT max(version_id) FROM "+versionTable).Scan(&applied)
	switch {
	case hasCode(err, undefinedTable):
		return nil
	case err != nil:
		return fmt.Errorf("read schema version: %w", err)
	case applied != nil && *applied > known:
		return fmt.Errorf("%w (schema version %d, and this program knows %d): upgrade this program", ErrNewer, *applied, known)
	}
	return nil
}
