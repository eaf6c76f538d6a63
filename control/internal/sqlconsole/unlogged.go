package sqlconsole

import (
	"context"

	"github.com/jackc/pgx/v5"

	"axiomdb/control/internal/tenant"
)

const maxUnloggedTables = 1000

// Unlogged names what a server holds and its WAL does not.
type Unlogged struct {
	Slots  []string `json:"replication_slots"`
	Tables []string `json:"unlogged_tables"`
}

// Measuring a table takes a lock, so one that a migration has locked is listed without that.
const unloggedTablesWithPages = `
	SELECT format('%I.%I', n.nspname, c.relname),
	       NOT locked AND NOT row_security_active(c.oid) AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
	FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace,
	     LATERAL (SELECT c.oid IN (
	         SELECT relation FROM pg_locks WHERE locktype = 'relation' AND mode = 'AccessExclusiveLock'
	           AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))) l (locked)
	WHERE CASE WHEN c.relkind = 'r' AND c.relpersistence = 'u' THEN CASE WHEN locked THEN true ELSE pg_relation_size(c.oid) > 0 END END
	ORDER BY n.nspname, c.relname`

// ListUnlogged returns the users' replication slots, and the unlogged tables that hold rows. A table that cannot be read may hold some.
func ListUnlogged(ctx context.Context, login tenant.Login) (found Unlogged, err error) {
	err = login.Inspect(ctx, func(ctx context.Context, tx pgx.Tx) error {
		found.Tables = []string{}
		err := tx.QueryRow(ctx, `SELECT ARRAY(
			SELECT slot_name::text FROM pg_replication_slots WHERE NOT starts_with(slot_name, 'axiomdb_') ORDER BY 1)`).Scan(&found.Slots)
		if err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, unloggedTablesWithPages)
		tables, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct {
			QuotedName string
			Readable   bool
		}])
		if err != nil {
			return err
		}
		for _, table := range tables {
			hasRows := true
			if table.Readable {
				if err := tx.QueryRow(ctx, "SELECT EXISTS (SELECT FROM ONLY "+table.QuotedName+")").Scan(&hasRows); err != nil {
					return err
				}
			}
			if hasRows {
				found.Tables = append(found.Tables, table.QuotedName)
			}
			if len(found.Tables) == maxUnloggedTables {
				break
			}
		}
		return nil
	})
	return found, err
}
