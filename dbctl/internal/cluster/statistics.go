package cluster

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pulse"
)

const (
	// activityColumns are those of pg_stat_database, for the relation with this oid column.
	activityColumns = `oid, coalesce((extract(epoch FROM pg_stat_get_db_stat_reset_time(oid)) * 1e6)::bigint, 0),
		pg_stat_get_db_sessions(oid), round(pg_stat_get_db_active_time(oid) * 1000)::bigint,
		pg_stat_get_db_xact_commit(oid), pg_stat_get_db_xact_rollback(oid)`

	// visitCommits is what a visit adds to its database's count: the login, and one transaction.
	visitCommits = 2

	visitTimeout = 5 * time.Second

	// briefLockTimeout is for statements that a tenant's open transaction can hold up.
	briefLockTimeout = "SET LOCAL lock_timeout = '250ms';"
)

// Activity is what PostgreSQL has counted for a database since it last lost or reset its statistics.
type Activity struct {
	OID     uint32 `json:"oid"`
	ResetAt int64  `json:"reset_at"` // microseconds since 1970; 0 if never

	// Only clients move these two. Autovacuum also commits, once a minute in every database.
	Sessions           int64 `json:"sessions"`
	ActiveMicroseconds int64 `json:"active_microseconds"`

	Commits   int64 `json:"commits"`
	Rollbacks int64 `json:"rollbacks"`
}

func (a *Activity) fields() []any {
	return []any{&a.OID, &a.ResetAt, &a.Sessions, &a.ActiveMicroseconds, &a.Commits, &a.Rollbacks}
}

// TableCounts is what PostgreSQL has counted for one table.
type TableCounts struct {
	Inserted   int64 `json:"i,omitempty"`
	Updated    int64 `json:"u,omitempty"`
	Deleted    int64 `json:"d,omitempty"`
	BlocksHit  int64 `json:"h,omitempty"`
	BlocksRead int64 `json:"r,omitempty"`
}

// Visit is what was read inside a database.
type Visit struct {
	// Tables holds the user tables that have any count, by oid. It is nil if they could not be read.
	Tables map[uint32]TableCounts

	// Before is the activity up to the visit. After is the same with the visit's own added.
	Before, After Activity

	// Alone is set if nothing else was counted meanwhile, so that Tables is complete as of After.
	Alone bool
}

// Visit reads the statistics of a branch's tables, and reinstates its default privileges
// if they are gone. It locks no table. What it returns holds even if there is an error.
func (c *Cluster) Visit(ctx context.Context, p Project, d Found) (Visit, error) {
	ctx, cancel := context.WithTimeout(ctx, visitTimeout)
	defer cancel()
	v := Visit{Before: d.Activity, After: d.Activity}
	if err := c.visit(ctx, p, d, &v); err != nil {
		return v, fmt.Errorf("read statistics of %s: %w", d.Name, err)
	}
	return v, nil
}

func (c *Cluster) visit(ctx context.Context, p Project, d Found, v *Visit) error {
	before, err := c.activity(ctx, d)
	if err != nil {
		return err
	}
	v.Before, v.After = before, before
	conn, err := c.Admin(d.Name).Connect(ctx)
	if err != nil {
		return err
	}
	backend := conn.PgConn().PID()
	err = pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{BeginQuery: "BEGIN;" + briefLockTimeout}, func(tx pgx.Tx) (err error) {
		if v.Tables, err = readTableCounts(ctx, tx); err != nil {
			return err
		}
		return p.ReinstateDefaultPrivileges(ctx, conn)
	})
	Disconnect(ctx, conn)
	if err != nil {
		return err
	}
	if err := c.awaitExit(ctx, backend); err != nil {
		return err
	}
	v.After.Sessions++
	v.After.Commits += visitCommits
	after, err := c.activity(ctx, d)
	if err != nil {
		return err
	}
	// The visit's own active time is known only as the difference, and so only if it was alone.
	expected := v.After
	expected.ActiveMicroseconds = after.ActiveMicroseconds
	if after == expected {
		v.After, v.Alone = after, true
	}
	return nil
}

func (c *Cluster) activity(ctx context.Context, d Found) (a Activity, err error) {
	err = c.pool.QueryRow(ctx, `SELECT `+activityColumns+` FROM pg_database WHERE oid = $1`, d.Activity.OID).Scan(a.fields()...)
	return a, err
}

// awaitExit returns once a backend has gone, and so has reported all that it counted.
func (c *Cluster) awaitExit(ctx context.Context, pid uint32) error {
	for pause := firstExitPoll; ; pause = min(2*pause, lastExitPoll) {
		if err := pulse.Sleep(ctx, pause); err != nil {
			return err
		}
		var present bool
		err := c.pool.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_stat_get_activity($1))`, pid).Scan(&present)
		if err != nil || !present {
			return err
		}
	}
}

// readTableCounts calls the functions behind pg_stat_user_tables and pg_statio_user_tables.
// The views themselves also add up every index, which nothing here needs.
func readTableCounts(ctx context.Context, tx pgx.Tx) (map[uint32]TableCounts, error) {
	rows, _ := tx.Query(ctx, `
		SELECT oid, pg_stat_get_tuples_inserted(oid), pg_stat_get_tuples_updated(oid), pg_stat_get_tuples_deleted(oid),
		       pg_stat_get_blocks_hit(oid), pg_stat_get_blocks_fetched(oid) - pg_stat_get_blocks_hit(oid)
		FROM pg_class
		WHERE relkind IN ('r', 'm') AND relnamespace NOT IN (SELECT oid FROM pg_namespace WHERE nspname IN ('pg_catalog', 'information_schema'))`)
	tables := map[uint32]TableCounts{}
	var oid uint32
	var t TableCounts
	_, err := pgx.ForEachRow(rows, []any{&oid, &t.Inserted, &t.Updated, &t.Deleted, &t.BlocksHit, &t.BlocksRead}, func() error {
		if t != (TableCounts{}) {
			tables[oid] = t
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return tables, nil
}
