// Package diskspace stops large writes short of filling a disk, which would stop a PostgreSQL that shares it.
package diskspace

import (
	"errors"
	"fmt"
	"io"
	"syscall"
)

const (
	mebibyte = 1 << 20

	// The reserve is a twentieth of a file system, but no more than this.
	maxReserve = 256 * mebibyte

	checkInterval = mebibyte
)

// ErrFull says that only the reserve is left.
var ErrFull = errors.New("the disk is full")

// Of returns the free and total bytes of the file system that holds path.
func Of(path string) (free, size uint64, err error) {
	var fs syscall.Statfs_t
	if err := syscall.Statfs(path, &fs); err != nil {
		return 0, 0, fmt.Errorf("read free space of %s: %w", path, err)
	}
	return fs.Bavail * uint64(fs.Bsize), fs.Blocks * uint64(fs.Bsize), nil
}

// Check returns ErrFull or nil. A file system that does not tell its size passes.
func Check(path string) error {
	free, size, _ := Of(path)
	if reserve := min(size/20, maxReserve); free < reserve {
		return fmt.Errorf("%w: that of %s has less free than the %d MiB that are kept in reserve", ErrFull, path, (reserve+mebibyte-1)/mebibyte)
	}
	return nil
}

// Guard returns a writer that fails with ErrFull once the file system that holds path is down to its reserve.
func Guard(w io.Writer, path string) io.Writer { return &guard{w: w, path: path} }

type guard struct {
	w         io.Writer
	path      string
	unchecked int // the bytes that may be written before the next check
}

func (g *guard) Write(p []byte) (int, error) {
	if g.unchecked -= len(p); g.unchecked < 0 {
		if err := Check(g.path); err != nil {
			return 0, err
		}
		g.unchecked = checkInterval
	}
	return g.w.Write(p)
}
