package schemadiff

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"axiomdb/control/internal/tenant"
)

// batchSize bounds how many views' and functions' locks are held together, and so for how long.
const batchSize = 200

var (
	//go:embed queries
	queries embed.FS
	//go:embed describe.sql
	describeSQL string
	//go:embed list.sql
	listSQL string
)

// read takes a schema once two readings in a row agree. One snapshot is not enough:
// the functions that print definitions see changes committed after it.
func read(ctx context.Context, login tenant.Login) (latest schema, err error) {
	err = login.Inspect(ctx, func(ctx context.Context, tx pgx.Tx) error {
		previous := latest
		if latest, err = readOnce(ctx, tx); err != nil {
			return err
		}
		if previous == nil || !previous.equal(latest) {
			return tenant.ErrAgain
		}
		return nil
	})
	return latest, err
}

// readOnce runs the queries in each folder of queries, over batches of the objects that list.sql names for that folder.
func readOnce(ctx context.Context, tx pgx.Tx) (schema, error) {
	type listing struct {
		Folder string
		OIDs   []uint32
	}
	rows, _ := tx.Query(ctx, listSQL, MaxObjects+1) // CollectRows reports the error.
	listings, err := pgx.CollectRows(rows, pgx.RowToStructByPos[listing])
	if err != nil {
		return nil, err
	}
	b := &builder{schema: schema{}}
	for _, l := range listings {
		files, err := fs.Glob(queries, "queries/"+l.Folder+"/*.sql")
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			query, err := queries.ReadFile(file)
			if err != nil {
				return nil, err
			}
			sql := strings.Replace(describeSQL, "/* query */", string(query), 1)
			for batch := range slices.Chunk(l.OIDs, batchSize) {
				if err := undone(ctx, tx, func() error { return b.addRows(ctx, tx, sql, batch) }); err != nil {
					return nil, fmt.Errorf("%s: %w", file, err)
				}
			}
		}
	}
	return b.finish(), nil
}

func (b *builder) addRows(ctx context.Context, tx pgx.Tx, sql string, oids []uint32) error {
	rows, err := tx.Query(ctx, sql, oids)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var r row
		if err := rows.Scan(&r.Kind, &r.Name, &r.WholeKind, &r.WholeName, &r.Definition, &r.Traits, &r.Comment, &r.Owner, &r.Grants); err != nil {
			return err
		}
		if err := b.addRow(r); err != nil {
			return err
		}
	}
	return rows.Err()
}

// undone runs work and rolls it back, which releases its locks and keeps the snapshot.
func undone(ctx context.Context, tx pgx.Tx, work func() error) error {
	if _, err := tx.Exec(ctx, "SAVEPOINT work"); err != nil {
		return err
	}
	workErr := work()
	if _, err := tx.Exec(ctx, "ROLLBACK TO work; RELEASE work"); workErr == nil {
		return err
	}
	return workErr
}
