package pgclone

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sync/errgroup"
)

const (
	parallelCopies = 4
	// Syncs wait for the disk, which serves many with one flush.
	parallelSyncs = 16

	chunkBytes = 8 << 20
)

// copier copies the files of one clone. Paths are relative to the data directory.
type copier struct {
	Request
	running bool

	owner     *syscall.Stat_t // nil unless we are root, and must hand over what we create
	made      []string
	hasCopied atomic.Bool // some file's blocks are not shared

	mu          sync.Mutex
	done, total int64
}

func (c *copier) reflinked() bool { return !c.hasCopied.Load() }

func (c *copier) copyData(ctx context.Context) error {
	if os.Geteuid() == 0 {
		info, err := os.Stat(c.From)
		if err != nil {
			return err
		}
		c.owner = info.Sys().(*syscall.Stat_t)
	}
	files, err := c.makeTree(".")
	if err != nil {
		return fmt.Errorf("clone %s: %w", c.From, err)
	}
	return c.copyFiles(ctx, files, c.running)
}

func (c *copier) copyWAL(ctx context.Context, first, last string) error {
	names, err := listWAL(c.From)
	if err != nil {
		return err
	}
	var files []string
	for _, name := range names {
		if first <= name && name <= last {
			files = append(files, filepath.Join(walDir, name))
		}
	}
	if !slices.Contains(names, first) {
		return fmt.Errorf("the WAL file %s is missing from %s", first, c.From)
	}
	return c.copyFiles(ctx, files, false)
}

// makeTree creates a folder and those below it in the clone, and returns the files that belong in them.
func (c *copier) makeTree(dir string) (files []string, err error) {
	entries, err := os.ReadDir(filepath.Join(c.From, dir))
	if errors.Is(err, fs.ErrNotExist) && c.running && dir != "." {
		return nil, nil // The WAL has the drop of its database.
	}
	if err == nil {
		err = os.Mkdir(filepath.Join(c.To, dir), 0o700)
	}
	if err == nil {
		err = c.handOver(dir)
	}
	if err != nil {
		return nil, err
	}
	c.made = append(c.made, dir)
	unlogged := map[string]bool{}
	for _, entry := range entries {
		if relation, found := strings.CutSuffix(entry.Name(), "_init"); found && c.running {
			unlogged[relation] = true
		}
	}
	for _, entry := range entries {
		name, path := entry.Name(), filepath.Join(dir, entry.Name())
		switch {
		case isLeftOut(dir, entry), unlogged[relationOf(name)] && !strings.Contains(name, "_init"):
		case entry.IsDir():
			below, err := c.makeTree(path)
			if err != nil {
				return nil, err
			}
			files = append(files, below...)
		case entry.Type().IsRegular():
			files = append(files, path)
			if info, err := entry.Info(); err == nil {
				c.total += info.Size()
			}
		default:
			return nil, fmt.Errorf("%w: %s", ErrLink, path)
		}
	}
	return files, nil
}

func relationOf(file string) string {
	return file[:len(file)-len(strings.TrimLeft(file, "0123456789"))]
}

var temporaryRelation = regexp.MustCompile(`^t\d+_\d+`)

// isLeftOut covers what belongs to the source's processes, or would act on its behalf. WAL files are chosen later.
func isLeftOut(dir string, entry fs.DirEntry) bool {
	name := entry.Name()
	switch dir {
	case "pg_replslot", "pg_dynshmem", "pg_notify", "pg_serial", "pg_snapshots", "pg_stat", "pg_stat_tmp", "pg_subtrans",
		walDir + "/archive_status", walDir + "/summaries":
		return true
	case walDir:
		return !entry.IsDir() && !strings.HasSuffix(name, ".history")
	case ".":
		return strings.HasPrefix(name, "postmaster.") || strings.HasPrefix(name, labelName) || strings.HasSuffix(name, ".signal") ||
			strings.HasPrefix(name, "postgresql.auto.conf") || name == "log" || name == "current_logfiles"
	}
	return strings.HasPrefix(name, "pgsql_tmp") || strings.HasPrefix(name, "pg_internal.init") || temporaryRelation.MatchString(name)
}

func (c *copier) copyFiles(ctx context.Context, files []string, mayVanish bool) error {
	gone := make([]bool, len(files))
	err := inParallel(ctx, parallelCopies, len(files), func(ctx context.Context, i int) error {
		source, err := os.Open(filepath.Join(c.From, files[i]))
		if gone[i] = mayVanish && errors.Is(err, fs.ErrNotExist); gone[i] {
			return nil
		} else if err != nil {
			return err
		}
		defer source.Close()
		return c.copyFile(ctx, source, files[i])
	})
	if err != nil {
		return fmt.Errorf("clone %s: %w", c.From, err)
	}
	for i, file := range files {
		if !gone[i] {
			c.made = append(c.made, file)
		}
	}
	return nil
}

func (c *copier) copyFile(ctx context.Context, source *os.File, path string) (err error) {
	clone, reflinked, err := reflink(source, filepath.Join(c.To, path))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, clone.Close(), c.handOver(path)) }()
	for more := !reflinked; more; {
		copied, err := io.CopyN(clone, source, chunkBytes)
		if more = err == nil; errors.Is(err, io.EOF) {
			err = nil
		}
		if err := errors.Join(err, ctx.Err(), c.count(copied)); err != nil {
			return err
		}
		if more {
			startWriting(clone)
		}
	}
	return nil
}

func (c *copier) count(copied int64) error {
	if copied == 0 {
		return nil
	}
	c.hasCopied.Store(true)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.done += copied; c.Progress == nil {
		return nil
	}
	return c.Progress(c.done, max(c.total, c.done))
}

func (c *copier) write(path, content string) error {
	if err := os.WriteFile(filepath.Join(c.To, path), []byte(content), 0o600); err != nil {
		return err
	}
	c.made = append(c.made, path)
	return c.handOver(path)
}

func (c *copier) handOver(path string) error {
	if c.owner == nil {
		return nil
	}
	return os.Lchown(filepath.Join(c.To, path), int(c.owner.Uid), int(c.owner.Gid))
}

// sync goes file by file, since a sync of the file system would wait for other servers' writes too.
func (c *copier) sync(ctx context.Context) error {
	paths := append(c.made, "..")
	if c.reflinked() && hasOneJournal(c.To) { // Reflinks are only in the journal, and this last change pushes all of it out.
		if err := os.Chmod(c.To, 0o700); err != nil {
			return err
		}
		paths = []string{"."}
	}
	return inParallel(ctx, parallelSyncs, len(paths), func(_ context.Context, i int) error {
		file, err := os.Open(filepath.Join(c.To, paths[i]))
		if errors.Is(err, fs.ErrNotExist) { // The clone's server has removed it.
			return nil
		} else if err != nil {
			return err
		}
		return errors.Join(syscall.Fsync(int(file.Fd())), file.Close())
	})
}

func inParallel(ctx context.Context, workers, count int, work func(context.Context, int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	for range workers {
		group.Go(func() error {
			for i := int(next.Add(1)) - 1; i < count; i = int(next.Add(1)) - 1 {
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := work(ctx, i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}
