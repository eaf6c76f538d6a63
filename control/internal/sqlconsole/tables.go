package sqlconsole

import (
	"context"
	_ "embed"
	"encoding/json"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"axiomdb/control/internal/tenant"
)

const (
	// MaxTables is the length of the longest page.
	MaxTables = 200

	maxPageBytes = 4 << 20 // A page ends with the table that passes this.
)

var (
	//go:embed tables.sql
	tablesSQL string
	//go:embed sizes.sql
	sizesSQL string
)

// TableName is a table's place in the list. The zero value comes before all tables.
type TableName struct {
	Schema string `json:"schema"`
	Name   string `json:"name"`
}

// Table is a table or a view.
type Table struct {
	TableName
	// Kind is table, partitioned_table, foreign_table, view or materialized_view.
	Kind        string        `json:"kind"`
	PartitionOf *TableName    `json:"partition_of"`
	Comment     *string       `json:"comment"`
	Columns     []TableColumn `json:"columns"`
	PrimaryKey  []string      `json:"primary_key"`
	UniqueKeys  []Key         `json:"unique_keys"`
	ForeignKeys []ForeignKey  `json:"foreign_keys"`
	// SizeBytes includes indexes, TOAST and partitions.
	SizeBytes int64 `json:"size_bytes"`
	// SizeEstimated means that the table was locked, so its size is as of its last VACUUM or ANALYZE.
	SizeEstimated bool `json:"size_estimated"`
	// RowEstimate is nil for a view or a foreign table.
	RowEstimate *int64 `json:"row_estimate"`
}

// TableColumn is a column of a Table.
type TableColumn struct {
	Column
	Nullable  bool    `json:"nullable"`
	Default   *string `json:"default"`
	Identity  bool    `json:"identity"`
	Generated bool    `json:"generated"`
	Comment   *string `json:"comment"`
}

// Key is a constraint or a unique index over columns.
type Key struct {
	Name    string   `json:"name"`
	Columns []string `json:"columns"`
}

// ForeignKey is a Key that refers to another table.
type ForeignKey struct {
	Key
	References        TableName `json:"references"`
	ReferencedColumns []string  `json:"referenced_columns"`
}

// Tables lists up to limit tables that come after a name, by schema and name. If
// there are more, pass the last one's TableName to get them.
func Tables(ctx context.Context, login tenant.Login, after TableName, limit int) (tables []Table, more bool, err error) {
	if name := after.Schema + " " + after.Name; !utf8.ValidString(name) || strings.ContainsRune(name, 0) {
		return nil, false, &InputError{"cursor does not name a table"}
	}
	if limit <= 0 || limit > MaxTables {
		limit = MaxTables
	}
	err = login.Inspect(ctx, func(ctx context.Context, tx pgx.Tx) error {
		page, err := readTables(ctx, tx, after, limit)
		if err != nil {
			return err
		}
		tables, more = page.tables, page.more
		err = page.measure(ctx, tx, true)
		if tenant.IsLocked(err) { // The lock came after we had looked for it.
			err = page.measure(ctx, tx, false)
		}
		return err
	})
	return tables, more, err
}

type tablePage struct {
	tables []Table
	oids   []uint32
	more   bool
}

func readTables(ctx context.Context, tx pgx.Tx, after TableName, limit int) (tablePage, error) {
	page := tablePage{tables: []Table{}}
	rows, err := tx.Query(ctx, tablesSQL, after.Schema, after.Name, limit+1)
	if err != nil {
		return page, err
	}
	defer rows.Close()
	for size := 0; rows.Next(); {
		if page.more = len(page.tables) == limit || size > maxPageBytes; page.more {
			break
		}
		var oid uint32
		var document []byte
		var table Table
		if err := rows.Scan(&oid, &document); err != nil {
			return page, err
		}
		if err := json.Unmarshal(document, &table); err != nil {
			return page, err
		}
		page.tables, page.oids = append(page.tables, table), append(page.oids, oid)
		size += len(document)
	}
	rows.Close()
	return page, rows.Err()
}

// measure locks each table for an instant if exact is set, and none otherwise.
func (p tablePage) measure(ctx context.Context, tx pgx.Tx, exact bool) error {
	return pgx.BeginFunc(ctx, tx, func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, sizesSQL, p.oids, exact) // ForEachRow reports the error.
		var place int
		var size, rowCount int64
		var estimated bool
		_, err := pgx.ForEachRow(rows, []any{&place, &size, &estimated, &rowCount}, func() error {
			table := &p.tables[place-1]
			table.SizeBytes, table.SizeEstimated = size, estimated
			if table.Kind != "view" && table.Kind != "foreign_table" {
				table.RowEstimate = new(rowCount)
			}
			return nil
		})
		return err
	})
}
