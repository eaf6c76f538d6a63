package embedded

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pulse"
)

const (
	// Autovacuum starts a process in every database once per naptime, whether or not anything changed there.
	restingNaptime = "15min"

	writeCheckInterval = 10 * time.Second

	// quietChecks outlast PostgreSQL's own naptime of a minute, so every database is visited after its last write.
	quietChecks = 7

	// The catalog is left out, because samples and the queue write to it for ever.
	rowsWrittenSQL = `
		SELECT sum(pg_stat_get_db_tuples_inserted(oid) + pg_stat_get_db_tuples_updated(oid) + pg_stat_get_db_tuples_deleted(oid))::text
		FROM pg_database WHERE datname <> '` + CatalogDatabase + `'`
)

// PaceAutovacuum slows autovacuum's rounds while no row is written, until ctx ends.
// An autovacuum_naptime that the operator has set stays in force.
func (c *Cluster) PaceAutovacuum(ctx context.Context) error {
	c.paceAutovacuum(ctx, writeCheckInterval)
	return nil
}

func (c *Cluster) paceAutovacuum(ctx context.Context, interval time.Duration) {
	for {
		err := c.followWrites(ctx, interval)
		if pulse.Sleep(ctx, interval) != nil {
			return
		}
		c.logger.Debug("pacing autovacuum anew", "error", err)
	}
}

// followWrites returns when its connection or ctx ends.
func (c *Cluster) followWrites(ctx context.Context, interval time.Duration) error {
	conn, err := pgx.Connect(ctx, c.URL("postgres")+"&application_name=axiomdb%20autovacuum&idle_session_timeout=0")
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	resting := true // An earlier connection may have left it so.
	last, quiet := "", 0
	for {
		var written string
		if err := conn.QueryRow(ctx, rowsWrittenSQL).Scan(&written); err != nil {
			return err
		}
		if quiet++; written != last {
			last, quiet = written, 0
		}
		if rest := quiet >= quietChecks; rest != resting {
			if err := c.setNaptime(ctx, conn, rest); err != nil {
				return err
			}
			resting = rest
		}
		if err := pulse.Sleep(ctx, interval); err != nil {
			return err
		}
	}
}

func (c *Cluster) setNaptime(ctx context.Context, conn *pgx.Conn, resting bool) error {
	c.resting.Store(resting)
	if err := c.WriteSettings(); err != nil {
		return err
	}
	_, err := conn.Exec(ctx, "SELECT pg_reload_conf()")
	return err
}
