package pgcopy

import (
	"errors"
	"fmt"
	"os"

	"axiomdb/dbctl/internal/cluster"
)

// image is a source at one moment, with all that a restore needs.
type image struct {
	*inventory
	locale  cluster.Locale
	archive *os.File // pg_dump's custom format
	rows    *os.File // the rows of inventory.tables, one table after another
}

func newImage() (*image, error) {
	archive, err := newSpool()
	if err != nil {
		return nil, err
	}
	rows, err := newSpool()
	if err != nil {
		return nil, errors.Join(err, archive.Close())
	}
	return &image{archive: archive, rows: rows}, nil
}

// close gives the disk space back. Nothing written needs to last, so errors mean nothing.
func (img *image) close() {
	_ = img.archive.Close()
	_ = img.rows.Close()
}

// newSpool opens a file that has no name, so that not even a crash leaves a
// tenant's data in the temporary folder.
func newSpool() (*os.File, error) {
	file, err := os.CreateTemp("", "axiomdb-copy-")
	if err != nil {
		return nil, fmt.Errorf("create spool file: %w", err)
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(fmt.Errorf("unlink spool file: %w", err), file.Close())
	}
	return file, nil
}
