// Package catalog opens the PostgreSQL database that says which projects,
// branches, rules and tokens should exist.
//
// To store something new, add a file to migrations/ and one to queries/, then
// run `make generate`. Migrations only go forward, and a released one never changes.
package catalog

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/pg/pgurl"
	"axiomdb/internal/secrets"
)

const (
	poolSize       = 10
	connectTimeout = 5 * time.Second
)

// The statuses of projects, branches and backups. Triggers refuse the changes between them that are not legal.
const (
	Creating  = "creating"
	Active    = "active"
	Updating  = "updating"  // projects only
	Expired   = "expired"   // branches only
	Available = "available" // backups only, in place of active
	Failed    = "failed"    // not projects
	Deleting  = "deleting"
	Deleted   = "deleted"
)

// What a copy takes from its source.
const (
	SchemaCopy = "schema"
	DataCopy   = "data"
)

// The kinds of backup.
const (
	ScheduledBackup     = "scheduled"
	ManualBackup        = "manual"
	BeforeRestoreBackup = "before_restore"
)

// Open connects to the catalog and brings its schema up to date. It refuses a
// catalog written by a newer version, or made under another master key.
func Open(ctx context.Context, url string, key *secrets.MasterKey) (*pgxpool.Pool, error) {
	return open(ctx, url, func(pool *pgxpool.Pool) error { return migrate(ctx, pool, key, false) })
}

func open(ctx context.Context, url string, prepare func(*pgxpool.Pool) error) (*pgxpool.Pool, error) {
	config, err := poolConfig(url)
	if err != nil {
		return nil, fmt.Errorf("read catalog URL: %w", err)
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("open catalog: %w", err)
	}
	if err := prepare(pool); err != nil {
		pool.Close()
		return nil, fmt.Errorf("open catalog: %w", err)
	}
	return pool, nil
}

func poolConfig(url string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = poolSize
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = connectTimeout
	}
	pgurl.Follow(&config.ConnConfig.Config)
	settings := config.ConnConfig.RuntimeParams
	settings["application_name"] = "axiomdb catalog"
	// Counting under a row lock is exact only if each statement takes a new snapshot.
	settings["default_transaction_isolation"] = "read committed"
	// A process that freezes must not keep a project locked.
	settings["idle_in_transaction_session_timeout"] = "60s"
	// Which index serves a list depends on which of its filters are set.
	settings["plan_cache_mode"] = "force_custom_plan"
	// The catalog is in memory. At the default cost, reading a page of ten scans tables of a thousand rows.
	settings["random_page_cost"] = "1.1"
	settings["jit"] = "off"
	config.AfterConnect = func(_ context.Context, conn *pgx.Conn) error {
		conn.TypeMap().RegisterType(&pgtype.Type{
			Name: "timestamptz", OID: pgtype.TimestamptzOID, Codec: &pgtype.TimestamptzCodec{ScanLocation: time.UTC},
		})
		return nil
	}
	return config, nil
}

// Tx is a transaction with the catalog's queries.
type Tx struct {
	*db.Queries
	Raw pgx.Tx
}

// Beginner is a pool or one connection.
type Beginner interface {
	Begin(ctx context.Context) (pgx.Tx, error)
}

// InTx runs change in a transaction, which commits only if change returns nil.
func InTx(ctx context.Context, conn Beginner, change func(Tx) error) error {
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		return change(Tx{Queries: db.New(tx), Raw: tx})
	})
}
