package pgcopy

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

const spoolBuffer = 64 << 10

// copySQL names the table itself, never a query: planning one can run the tenant's
// functions. In the database's own encoding, no byte is converted or refused.
func (t table) copySQL(name, direction, encoding string, options ...string) string {
	if len(t.Columns) > 0 {
		name += " (" + columnList(t.Columns) + ")"
	}
	format := "ENCODING " + cluster.Literal(encoding)
	if t.binary {
		format = "FORMAT binary"
	}
	return fmt.Sprintf("COPY %s %s (%s)", name, direction, strings.Join(append(options, format), ", "))
}

// loadSQL writes a large table's rows frozen, which spares its index builds and its first vacuum
// a second write of every page. PostgreSQL allows that in a table that the transaction has emptied.
func (t table) loadSQL(inv *inventory) string {
	if inv.scope == someRows || t.Root != "" {
		return t.copySQL(cmp.Or(t.Root, t.sql()), "FROM STDIN", inv.encoding)
	}
	return "TRUNCATE ONLY " + t.sql() + ";" + t.copySQL(t.sql(), "FROM STDIN", inv.encoding, "FREEZE")
}

// saveRows streams the tables' rows into the image. With row_security off, a
// policy that would hide rows from the admin is an error.
func saveRows(ctx context.Context, admin *pgx.Conn, img *image) error {
	out := bufio.NewWriterSize(img.rows, spoolBuffer)
	var offset int64
	for i := range img.tables {
		t := &img.tables[i]
		tag, err := admin.PgConn().CopyTo(ctx, out, t.copySQL(t.sql(), "TO STDOUT", img.encoding))
		if cluster.HasCode(err, insufficientPrivilege) {
			return fmt.Errorf("read every row of %q (under forced row-level security the cluster's admin role needs BYPASSRLS): %w", t.String(), err)
		} else if err != nil {
			return fmt.Errorf("read rows of %q: %w", t.String(), err)
		}
		if err := out.Flush(); err != nil {
			return fmt.Errorf("spool rows of %q: %w", t.String(), err)
		}
		end, err := img.rows.Seek(0, io.SeekCurrent)
		if err != nil {
			return fmt.Errorf("spool rows of %q: %w", t.String(), err)
		}
		t.offset, t.size, t.count = offset, end-offset, tag.RowsAffected()
		offset = end
	}
	return nil
}

// load must run before triggers, policies and foreign keys exist.
func (r *restorer) load(ctx context.Context) error {
	img := r.image
	var loaded atomic.Int64
	r.meter.measure(StepLoad, img.size(), func() int64 {
		// pg_restore shares the archive's offset with this process.
		offset, _ := img.archive.Seek(0, io.SeekCurrent)
		return offset + loaded.Load()
	})
	if err := restoreEntries(ctx, r.build.Owner(), img.archive, r.plan.data); err != nil {
		return err
	}
	if err := loadRows(ctx, r.owner, img, &loaded); err != nil {
		return err
	}
	r.meter.begin(StepIndex)
	return nil
}

func loadRows(ctx context.Context, owner *pgx.Conn, img *image, loaded *atomic.Int64) error {
	for _, t := range img.tables {
		if t.count == 0 {
			continue
		}
		rows := io.TeeReader(io.NewSectionReader(img.rows, t.offset, t.size), counter{loaded})
		tag, err := owner.PgConn().CopyFrom(ctx, rows, t.loadSQL(img.inventory))
		if err != nil {
			return fmt.Errorf("load rows of %q: %w", t.String(), err)
		}
		if tag.RowsAffected() != t.count {
			return fmt.Errorf("%w: table %q has %d rows in the source and %d in the copy", ErrMismatch, t.String(), t.count, tag.RowsAffected())
		}
		if sql := t.releaseLockSQL(); sql != "" && img.scope == someRows {
			if _, err := owner.Exec(ctx, sql); err != nil {
				return fmt.Errorf("release the lock in %q: %w", t.String(), err)
			}
		}
	}
	if err := checkLooseKeys(ctx, owner, img.looseKeys); err != nil {
		return err
	}
	return setPositions(ctx, owner, img.sequences)
}
