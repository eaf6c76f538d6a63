package pgcopy

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"axiomdb/dbctl/internal/cluster"
)

// image is a source at one moment, with all that a restore needs.
type image struct {
	*inventory
	locale  cluster.Locale
	archive *os.File // pg_dump's custom format
	rows    *os.File // the rows of inventory.tables, one table after another

	branchID    string // of a backup's source; empty if its archive was made without publications
	crossServer bool   // the target may have a later version than the source, and other roles and tablespaces
	exact       bool   // a restore must fail rather than differ from the source
	withoutRows bool   // a restore makes the definitions alone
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
