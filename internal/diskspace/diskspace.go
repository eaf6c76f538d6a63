// Package diskspace stops large writes short of filling a disk, which would stop a PostgreSQL that shares it.
package diskspace

import (
	"errors"
	"fmt"
	"io"
	"math"
	"syscall"
)

const (
	mebibyte = 1 << 20

	// A step is a twenty-fifth of a file system, but no more than this.
	maxStep = 256 * mebibyte

	checkInterval = mebibyte
)

// Level is how many steps of free space a kind of work must leave. The higher its level, the sooner it stops.
type Level int64

// The levels, from the last to stop to the first.
const (
	AnyWrite     Level = iota + 1 // What is left below it is for the catalog and the WAL.
	MainGrowth                    // of a main branch
	ChildGrowth                   // of any other database of a project
	Copies                        // backups, data copies and restores
	OptionalWork                  // what nobody waits for
)

// Space is the state of a file system, in bytes.
type Space struct{ Free, Size int64 }

// Reserve returns the bytes that work of a level must leave free.
func (s Space) Reserve(level Level) int64 { return int64(level) * min(s.Size/25, maxStep) }

// Room returns the bytes that work of a level may still use. It is negative once that work must stop.
func (s Space) Room(level Level) int64 { return s.Free - s.Reserve(level) }

// ErrFull says that only the reserve is left.
var ErrFull = errors.New("the disk is full")

// Of measures the file system that holds path.
func Of(path string) (Space, error) {
	var fs syscall.Statfs_t
	if err := syscall.Statfs(path, &fs); err != nil {
		return Space{}, fmt.Errorf("read free space of %s: %w", path, err)
	}
	return Space{Free: int64(fs.Bavail * uint64(fs.Bsize)), Size: int64(fs.Blocks * uint64(fs.Bsize))}, nil
}

// Same reports whether two paths are on one file system. It is false if either is empty.
func Same(a, b string) bool {
	var first, second syscall.Stat_t
	return syscall.Stat(a, &first) == nil && syscall.Stat(b, &second) == nil && first.Dev == second.Dev
}

// Spare returns the bytes that optional work may still use on the file system that holds path.
// It is zero or less well before Check fails. A file system that does not tell its size has no limit.
func Spare(path string) (int64, error) {
	space, err := Of(path)
	if err == nil && space.Size == 0 {
		return math.MaxInt64, nil
	}
	return space.Room(OptionalWork), err
}

// Check returns ErrFull if backups and copies must stop, or nil. A file system that does not tell its size passes.
func Check(path string) error {
	if space, _ := Of(path); space.Room(Copies) < 0 {
		return fmt.Errorf("%w: that of %s has less free than the %d MiB that are kept in reserve", ErrFull, path, (space.Reserve(Copies)+mebibyte-1)/mebibyte)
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
