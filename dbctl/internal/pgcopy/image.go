package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/pulse"
)

// image is a source at one moment, with all that a restore needs.
type image struct {
	*inventory
	locale  cluster.Locale
	archive *os.File // pg_dump's custom format
	rows    *os.File // the rows of inventory.tables, one table after another

	branchID    string // of a backup's source; empty if its archive was made without publications
	crossServer bool   // the target may have a later version than the source, and other roles and tablespaces
	mustMatch   bool   // a restore must fail rather than differ from the source
	withoutRows bool   // a restore makes the definitions alone
	isTrial     bool   // the database is dropped afterwards
	sourceBytes int64  // the size of the source on disk; 0 for a schema copy

	// A restore can start once dumped is closed, and follows the rows as they are written.
	// The first saved of the extents, one for each table, are final.
	dumped  chan struct{}
	parts   atomic.Int32 // how many of the dump and the checksums are done
	extents []extent
	saved   atomic.Int64
}

// extent is where a table's rows end in the image, and how many there are.
type extent struct{ end, count int64 }

func newImage(dir string) (*image, error) {
	archive, err := newSpool(dir)
	if err != nil {
		return nil, err
	}
	rows, err := newSpool(dir)
	if err != nil {
		return nil, errors.Join(err, archive.Close())
	}
	return &image{archive: archive, rows: rows, dumped: make(chan struct{})}, nil
}

// finishPart closes dumped once both the dump and the checksums have ended well.
func (img *image) finishPart(err error) error {
	if err == nil && img.parts.Add(1) == 2 {
		close(img.dumped)
	}
	return err
}

// size is how much the files hold so far.
func (img *image) size() (bytes int64) {
	for _, file := range []*os.File{img.archive, img.rows} {
		if info, err := file.Stat(); err == nil {
			bytes += info.Size()
		}
	}
	return bytes
}

// close gives the disk space back. Nothing written needs to last, so errors mean nothing.
func (img *image) close() {
	_ = img.archive.Close()
	_ = img.rows.Close()
}

// newSpool opens a file that has no name, so that not even a crash leaves a
// tenant's data in dir, which is the temporary folder if empty.
func newSpool(dir string) (*os.File, error) {
	file, err := os.CreateTemp(dir, "axiomdb-copy-")
	if err != nil {
		return nil, fmt.Errorf("create spool file: %w", err)
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(fmt.Errorf("unlink spool file: %w", err), file.Close())
	}
	return file, nil
}

// rowsOf waits until it is known where a table's rows start.
func (img *image) rowsOf(ctx context.Context, table int) (io.Reader, error) {
	for img.saved.Load() < int64(table) {
		if err := pulse.Sleep(ctx, spoolPoll); err != nil {
			return nil, err
		}
	}
	var offset atomic.Int64
	if table > 0 {
		offset.Store(img.extents[table-1].end)
	}
	return &rowReader{ctx, img, table, &offset}, nil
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
		if err := pulse.Sleep(r.ctx, spoolPoll); err != nil {
			return 0, err
		}
	}
}
