package catalogbackup

import (
	"archive/zip"
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
)

// foreignKey has the statements that take a constraint away and put it back.
type foreignKey struct {
	Table                    string
	Drop, DeleteOrphans, Add string
}

// LoadState puts the state in place of the one in a catalog of its schema version.
// The other tables keep their rows, except those that refer to something that the state lacks.
func (a *Archive) LoadState(ctx context.Context, tx pgx.Tx) error {
	files, err := zip.NewReader(a.dump, a.dump.Size())
	if err != nil {
		return err
	}
	var tables []string
	for _, file := range files.File {
		tables = append(tables, file.Name)
	}
	// Only a superuser may switch foreign keys off.
	keys, err := listForeignKeys(ctx, tx, tables)
	if err != nil {
		return err
	}
	for _, key := range keys {
		if _, err := tx.Exec(ctx, key.Drop); err != nil {
			return err
		}
	}
	for _, file := range files.File {
		if err := replaceRows(ctx, tx, file); err != nil {
			return fmt.Errorf("load the table %s: %w", file.Name, err)
		}
	}
	for _, key := range keys {
		statements := key.Add
		if !slices.Contains(tables, key.Table) || stateRows(key.Table) != "true" {
			statements = key.DeleteOrphans + "; " + statements
		}
		if _, err := tx.Exec(ctx, statements); err != nil {
			return fmt.Errorf("fit the table %s to the state: %w", key.Table, err)
		}
	}
	return advanceSequences(ctx, tx, tables)
}

// listForeignKeys returns those that refer to the tables.
func listForeignKeys(ctx context.Context, tx pgx.Tx, tables []string) ([]foreignKey, error) {
	rows, _ := tx.Query(ctx, `
		SELECT child.relname, format('ALTER TABLE %I DROP CONSTRAINT %I', child.relname, k.conname),
		       format('DELETE FROM %I c WHERE ROW(%s) IS NOT NULL AND NOT EXISTS (SELECT FROM %I p WHERE (%s) = (%2$s))', child.relname, own, parent.relname, theirs),
		       format('ALTER TABLE %I ADD CONSTRAINT %I %s', child.relname, k.conname, pg_get_constraintdef(k.oid))
		FROM pg_constraint k JOIN pg_class child ON child.oid = k.conrelid JOIN pg_class parent ON parent.oid = k.confrelid,
		     LATERAL (SELECT string_agg(format('c.%I', c.attname), ', '), string_agg(format('p.%I', p.attname), ', ')
		              FROM unnest(k.conkey, k.confkey) pair (own, theirs)
		              JOIN pg_attribute c ON (c.attrelid, c.attnum) = (k.conrelid, pair.own)
		              JOIN pg_attribute p ON (p.attrelid, p.attnum) = (k.confrelid, pair.theirs)) columns (own, theirs)
		WHERE k.contype = 'f' AND k.conparentid = 0 AND parent.relname = ANY ($1)
		  AND parent.relnamespace = to_regnamespace(quote_ident(current_schema()))`, tables)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[foreignKey])
}

func replaceRows(ctx context.Context, tx pgx.Tx, file *zip.File) error {
	content, err := file.Open()
	if err != nil {
		return err
	}
	defer content.Close()
	table := quote(file.Name)
	if _, err := tx.Exec(ctx, fmt.Sprintf("ALTER TABLE %s DISABLE TRIGGER USER; DELETE FROM %[1]s WHERE %s", table, stateRows(file.Name))); err != nil {
		return err
	}
	if _, err := tx.Conn().PgConn().CopyFrom(ctx, content, "COPY "+table+" FROM STDIN (HEADER MATCH, ENCODING 'UTF8')"); err != nil {
		return err
	}
	_, err = tx.Exec(ctx, "ALTER TABLE "+table+" ENABLE TRIGGER USER")
	return err
}

func advanceSequences(ctx context.Context, tx pgx.Tx, tables []string) error {
	rows, _ := tx.Query(ctx, `
		SELECT format('SELECT setval(%L, greatest(max(%I), (SELECT last_value FROM %1$s))) FROM %3$I', sequence, column_name, table_name)
		FROM information_schema.columns, pg_get_serial_sequence(format('%I.%I', table_schema, table_name), column_name) sequence
		WHERE table_schema = current_schema() AND table_name = ANY ($1) AND sequence IS NOT NULL`, tables)
	statements, err := pgx.CollectRows(rows, pgx.RowTo[string])
	for _, statement := range statements {
		if _, err := tx.Exec(ctx, statement); err != nil {
			return err
		}
	}
	return err
}
