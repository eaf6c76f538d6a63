package diskguard

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"axiomdb/internal/diskspace"
)

const (
	// largestReserve has room for the WAL of a recovery and of the deletions that follow it.
	largestReserve = 4 * walSegment

	// Space that is released while another program still writes would go to that program.
	// It mostly gives up at its first error, so the release waits for that, but not for long.
	fullGrace      = 30 * time.Millisecond
	exhaustedGrace = time.Second

	blockSize = 512 // of stat's count of blocks
)

// reserve is a file that only takes up space, to be deleted when PostgreSQL would otherwise fail.
type reserve struct {
	path string
	held atomic.Bool

	changing                  sync.Mutex // the file, and the two times
	fullSince, exhaustedSince time.Time
}

func (r *reserve) folder() string { return filepath.Dir(r.path) }

func reserveSize(space diskspace.Space) int64 {
	return min(space.Reserve(diskspace.MainGrowth), largestReserve)
}

// isExhausted reports whether the next segments of the WAL may not fit.
func isExhausted(space diskspace.Space) bool {
	return space.Free < min(space.Reserve(diskspace.MainGrowth), 2*walSegment)
}

// room is Space.Room without the bytes of a released reserve, which are for the WAL and the catalog.
func (r *reserve) room(space diskspace.Space, level diskspace.Level) int64 {
	if r.held.Load() {
		return space.Room(level)
	}
	return space.Room(level) - reserveSize(space)
}

// releaseIfNeeded does not wait if the space goes to the server's own writers, since those can be stopped.
func (r *reserve) releaseIfNeeded(space diskspace.Space, ownWriters bool, logger *slog.Logger) error {
	r.changing.Lock()
	full := lasts(&r.fullSince, space.Free < mebibyte, fullGrace)
	exhausted := lasts(&r.exhaustedSince, isExhausted(space), exhaustedGrace)
	r.changing.Unlock()
	if full || exhausted || ownWriters && space.Free < reserveSize(space) {
		return r.release(logger)
	}
	return nil
}

// hold makes the file if there is room for it.
func (r *reserve) hold(space diskspace.Space) error {
	r.changing.Lock()
	defer r.changing.Unlock()
	if r.held.Load() {
		return nil
	}
	// A copy of the folder may have left holes in the file.
	if info, err := os.Stat(r.path); err == nil && info.Sys().(*syscall.Stat_t).Blocks*blockSize >= reserveSize(space) {
		r.held.Store(true)
	} else if r.room(space, diskspace.ChildGrowth) >= 0 {
		if err := fill(r.path, reserveSize(space)); err != nil {
			return fmt.Errorf("hold a reserve of disk space: %w", err)
		}
		r.held.Store(true)
	}
	return nil
}

// lasts reports whether a condition has held for this long. since is where it keeps the start.
func lasts(since *time.Time, condition bool, length time.Duration) bool {
	if !condition {
		*since = time.Time{}
	} else if since.IsZero() {
		*since = time.Now()
	}
	return condition && time.Since(*since) >= length
}

func (r *reserve) release(logger *slog.Logger) error {
	r.changing.Lock()
	defer r.changing.Unlock()
	r.held.Store(false)
	err := os.Remove(r.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("release the reserve of disk space: %w", err)
	}
	logger.Warn("the disk is nearly full; released its reserve to keep PostgreSQL running", "file", r.path)
	return nil
}

func fill(path string, size int64) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err = allocate(file, size); errors.Is(err, errors.ErrUnsupported) {
		_, err = io.CopyN(file, rand.Reader, size) // A file system that compresses would store no zeros.
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
