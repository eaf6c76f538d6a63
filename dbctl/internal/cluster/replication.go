package cluster

// This file is for the logical replication of a dedicated server. The users' slots are logical, and the platform's are physical.

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pg/pgclone"
	"axiomdb/internal/pulse"
)

const (
	// MaxConsumers is how many slots, and how many replication connections, a branch's users may have.
	MaxConsumers = 20

	// maxSlotAge, in transactions, is below autovacuum_freeze_max_age, from which on a slot would keep autovacuum running in vain.
	maxSlotAge = 150_000_000

	// defaultSpillLimit holds if the operator has lifted the limit on a slot's WAL.
	defaultSpillLimit = 4 << 30

	maxNamedTables = 10
)

// ErrNotFound means that a branch has no publication or slot of a name.
var ErrNotFound = errors.New("the branch has no")

// guardSlots closes the functions with which a role that may replicate could move or take the platform's slots.
// Unless PostgreSQL has a list of output plugins, creating a logical slot also loads any file as a library.
func guardSlots(ctx context.Context, tx pgx.Tx) error {
	return matcher{tx: tx}.run(ctx, `
		SELECT format('REVOKE ALL ON FUNCTION %s FROM PUBLIC', oid::regprocedure) FROM pg_proc
		WHERE pronamespace = 'pg_catalog'::regnamespace AND has_function_privilege('public', oid, 'EXECUTE') AND (
			proname IN ('pg_drop_replication_slot', 'pg_replication_slot_advance', 'pg_create_physical_replication_slot', 'pg_copy_physical_replication_slot')
			OR proname IN ('pg_create_logical_replication_slot', 'pg_copy_logical_replication_slot')
			   AND NOT EXISTS (SELECT FROM pg_settings WHERE name = 'output_plugin_libraries'))`)
}

// tablesWithoutIdentity selects those whose UPDATE fails under a publication of all tables.
// From version 18 on that is also so if the identity has a generated column.
const tablesWithoutIdentity = `
	SELECT c.oid::regclass::text FROM pg_class c
	LEFT JOIN pg_index i ON i.indrelid = c.oid AND i.indisvalid AND i.indimmediate
	     AND CASE c.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident END
	WHERE c.relkind = 'r' AND c.relpersistence = 'p' AND c.oid >= 16384 AND (
		c.relreplident <> 'f' AND i.indrelid IS NULL
		OR current_setting('server_version_num')::int >= 180000 AND EXISTS (
			SELECT FROM pg_attribute WHERE attrelid = c.oid AND attgenerated <> '' AND NOT attisdropped AND (c.relreplident = 'f' OR attnum = ANY(i.indkey))))`

// DescribeMissingIdentity says what is wrong with such tables, and what to do.
func DescribeMissingIdentity(tables []string) string {
	named := fmt.Sprintf("%q", tables[:min(len(tables), maxNamedTables)])
	if more := len(tables) - maxNamedTables; more > 0 {
		named += fmt.Sprintf(" and %d more", more)
	}
	return "a publication of all tables makes UPDATE and DELETE fail on tables without a replica identity, which are " + named +
		": give each a primary key, or run ALTER TABLE ... REPLICA IDENTITY FULL"
}

// identityCheck is an answer of PublishedWithoutIdentity, with the snapshot that preceded it.
type identityCheck struct {
	snapshot string
	tables   []string
}

// PublishedWithoutIdentity returns the tables that a publication of all tables keeps from being updated.
// It enters the server's one branch only if a writing transaction has ended since, because a session there counts as activity.
func (c *Cluster) PublishedWithoutIdentity(ctx context.Context, d Database) (tables []string, err error) {
	var snapshot string
	if err := c.pool.QueryRow(ctx, `SELECT pg_current_snapshot()::text`).Scan(&snapshot); err != nil {
		return nil, err
	}
	if last := c.lastIdentityCheck.Load(); last != nil && last.snapshot == snapshot {
		return last.tables, nil
	}
	err = c.inBranch(ctx, d, func(tx pgx.Tx) (err error) {
		tables, err = queryNames(ctx, tx, tablesWithoutIdentity+` AND EXISTS (SELECT FROM pg_publication WHERE puballtables) ORDER BY 1`)
		return err
	})
	if err == nil {
		c.lastIdentityCheck.Store(&identityCheck{snapshot, tables})
	}
	return tables, err
}

// PublishAllTables leaves such a publication as it is if it exists.
func (c *Cluster) PublishAllTables(ctx context.Context, d Database, name string) error {
	return c.inBranch(ctx, d, func(tx pgx.Tx) error {
		var ofAll bool
		switch err := tx.QueryRow(ctx, `SELECT puballtables FROM pg_publication WHERE pubname = $1`, name).Scan(&ofAll); {
		case err == nil && !ofAll:
			return fmt.Errorf("publication %q was %w: the branch has one of that name for some of its tables", name, ErrRefused)
		case !errors.Is(err, pgx.ErrNoRows):
			return err
		}
		tables, err := queryNames(ctx, tx, tablesWithoutIdentity+` ORDER BY 1`)
		if err != nil {
			return err
		}
		if len(tables) > 0 {
			return fmt.Errorf("publication %q was %w: %s", name, ErrRefused, DescribeMissingIdentity(tables))
		}
		_, err = tx.Exec(ctx, "CREATE PUBLICATION "+Quote(name)+" FOR ALL TABLES")
		return err
	})
}

// PublicationsOfAllTables returns their names.
func (c *Cluster) PublicationsOfAllTables(ctx context.Context, d Database) (found []string, err error) {
	err = c.inBranch(ctx, d, func(tx pgx.Tx) (err error) {
		found, err = queryNames(ctx, tx, `SELECT pubname FROM pg_publication WHERE puballtables ORDER BY 1`)
		return err
	})
	return found, err
}

// DropPublication can fail with ErrNotFound.
func (c *Cluster) DropPublication(ctx context.Context, d Database, name string) error {
	err := c.inBranch(ctx, d, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, "DROP PUBLICATION "+Quote(name))
		return err
	})
	if HasCode(err, undefinedObject) {
		return fmt.Errorf("%w publication %q: check the name against its list", ErrNotFound, name)
	}
	return err
}

// Slot is a logical replication slot.
type Slot struct {
	Name string
	// Lost is set if PostgreSQL has given the slot up. It then holds nothing.
	Lost bool
	// Excess, if set, says why the slot must be dropped.
	Excess string
}

// Slots returns the users' slots. PostgreSQL limits the WAL of each, and this finds those that exceed any other limit.
func (c *Cluster) Slots(ctx context.Context) ([]Slot, error) {
	// The spill files of all slots share one limit, so the largest are those that exceed it.
	rows, _ := c.pool.Query(ctx, `
		SELECT slot_name, lost, CASE
			WHEN starts_with(slot_name, 'axiomdb_') THEN 'its name is reserved'
			WHEN row_number() OVER (ORDER BY lost, active DESC, confirmed_flush_lsn, slot_name) > $1 THEN format('a branch may have %s slots', $1)
			WHEN lost THEN ''
			WHEN greatest(age(xmin), age(catalog_xmin)) > $2 THEN format('it held back vacuum for over %s transactions', $2)
			WHEN sum(spilled) OVER (ORDER BY spilled, slot_name) > most THEN format('decoding took over %s of files', pg_size_pretty(most))
			ELSE '' END
		FROM pg_replication_slots, coalesce(wal_status = 'lost', false) lost,
		     coalesce(nullif(pg_size_bytes(current_setting('max_slot_wal_keep_size')), -1), $3::bigint) most,
		     LATERAL (SELECT coalesce(sum((pg_stat_file(format('pg_replslot/%s/%s', slot_name, file), true)).size), 0)
		              FROM pg_ls_dir('pg_replslot/' || slot_name, true, false) file WHERE file <> 'state') files (spilled)
		WHERE slot_type = 'logical' ORDER BY 1`, MaxConsumers, maxSlotAge, defaultSpillLimit)
	slots, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Slot])
	if err != nil {
		return nil, fmt.Errorf("list replication slots: %w", err)
	}
	return slots, nil
}

// DropSlot ends the consumer of a logical slot, again if that comes back first. It can fail with ErrNotFound.
func (c *Cluster) DropSlot(ctx context.Context, name string) error {
	const slot = ` FROM pg_replication_slots WHERE slot_name = $1 AND slot_type = 'logical'`
	for ended := false; ; ended = true {
		dropped, err := c.pool.Exec(ctx, `SELECT pg_drop_replication_slot(slot_name)`+slot, name)
		if err == nil && dropped.RowsAffected() == 0 && !ended { // A temporary slot goes with its consumer.
			return fmt.Errorf("%w replication slot %q: check the name against its list", ErrNotFound, name)
		}
		if !HasCode(err, objectInUse, undefinedObject) {
			return err
		}
		if _, err := c.pool.Exec(ctx, `SELECT pg_terminate_backend(active_pid)`+slot, name); err != nil {
			return err
		}
		if err := pulse.Sleep(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
}

// EndConsumers ends the users' replication connections but for the oldest few.
func (c *Cluster) EndConsumers(ctx context.Context, spared int) error {
	_, err := c.pool.Exec(ctx, `
		SELECT pg_terminate_backend(pid) FROM (
			SELECT pid FROM pg_stat_activity WHERE backend_type = 'walsender' AND datid IS NOT NULL ORDER BY backend_start OFFSET $1) consumers`, spared)
	return err
}

// IsOwnSlot reports whether a slot of a stopped server is the platform's.
func IsOwnSlot(name string) bool {
	return name == historySlot || strings.HasPrefix(name, pgclone.SlotPrefix)
}
