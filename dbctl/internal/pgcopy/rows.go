package pgcopy

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

const (
	spoolBuffer = 64 << 10
	spoolPoll   = 5 * time.Millisecond
)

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
	for i, t := range img.tables {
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
		img.extents[i] = extent{end: end, count: tag.RowsAffected()}
		img.saved.Add(1)
	}
	return nil
}

// load must run before triggers, policies and foreign keys exist.
func (r *restorer) load(ctx context.Context) error {
	img := r.image
	var loaded atomic.Int64
	r.meter.measure(StepLoad, max(img.sourceBytes, img.size()), func() int64 {
		// pg_restore shares the archive's offset with this process.
		offset, _ := img.archive.Seek(0, io.SeekCurrent)
		return offset + loaded.Load()
	})
	if err := r.useSourcesFormats(ctx); err != nil {
		return err
	}
	if err := r.dropChecks(ctx); err != nil {
		return err
	}
	r.judgesRows = true
	if err := restoreEntries(ctx, r.tenant, img.archive, r.plan.data); err != nil {
		return err
	}
	if err := loadRows(ctx, r.owner, img, &loaded); err != nil {
		return err
	}
	r.meter.begin(StepIndex)
	return nil
}

func loadRows(ctx context.Context, owner *pgx.Conn, img *image, loaded *atomic.Int64) error {
	for i, t := range img.tables {
		tag, err := owner.PgConn().CopyFrom(ctx, &rowReader{ctx, img, i, loaded}, t.loadSQL(img.inventory))
		if err != nil {
			return fmt.Errorf("load rows of %q: %w", t.String(), err)
		}
		if count := img.extents[i].count; tag.RowsAffected() != count {
			return fmt.Errorf("%w: table %q has %d rows in the source and %d in the copy", ErrMismatch, t.String(), count, tag.RowsAffected())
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

// rowReader reads one table's rows from the image, and waits for those that are not written yet.
type rowReader struct {
	ctx    context.Context
	image  *image
	table  int
	offset *atomic.Int64
}

func (r *rowReader) Read(p []byte) (int, error) {
	for offset := r.offset.Load(); ; {
		n, err := r.image.rows.ReadAt(p, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		// If the table is unfinished after the read, none of what was read is the next one's.
		if r.image.saved.Load() > int64(r.table) {
			left := r.image.extents[r.table].end - offset
			if left == 0 {
				return 0, io.EOF
			}
			n = int(min(int64(n), left))
		}
		if n > 0 {
			r.offset.Add(int64(n))
			return n, nil
		}
		if err := cluster.Sleep(r.ctx, spoolPoll); err != nil {
			return 0, err
		}
	}
}
