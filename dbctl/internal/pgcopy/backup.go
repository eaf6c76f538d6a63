package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"axiomdb/dbctl/internal/cluster"
)

// extraBackupAttempts are for a backup that blocks a session before it reads rows, which costs little.
const extraBackupAttempts = 12

// DumpRequest describes one dump.
type DumpRequest struct {
	Project  cluster.Project
	Source   cluster.Source // a branch's database or a retired one
	Progress func(Progress) // as in Request
}

// Dumped describes a finished dump.
type Dumped struct {
	Manifest      []byte   // what Restore needs beside the archive
	DatabaseBytes int64    // the source's size on disk
	Warnings      []string // what a restore will leave out or change
}

// Store keeps an archive: it calls write once with where the archive goes. If write
// fails it must keep nothing and return that error. It may then be called again.
type Store func(write func(context.Context, io.Writer) error) error

// Dump streams the source, as it is at one moment, into an archive in pg_dump's custom
// format. It uses no disk. It starts over as a copy does, and so may call store several times.
func Dump(ctx context.Context, c *cluster.Cluster, req DumpRequest, store Store) (Dumped, error) {
	return newCopier(c, c, Request{Project: req.Project, Progress: req.Progress}, backupScope).dumpTo(ctx, req.Source, store)
}

func (c copier) dumpTo(ctx context.Context, source cluster.Source, store Store) (Dumped, error) {
	c.reporter = startReporter(c.Progress)
	defer c.reporter.stop()
	var dumped Dumped
	attempt := 0
	c.extraAttempts = extraBackupAttempts
	err := c.retry(ctx, source, func(at cluster.Location) error {
		attempt++
		c.keepsLocks = attempt >= c.attempts // or a routine TRUNCATE would keep the branch from ever being backed up
		return store(func(ctx context.Context, w io.Writer) (err error) {
			dumped, err = c.stream(ctx, source.Branch(), at, w)
			return err
		})
	})
	if err != nil {
		return Dumped{}, fmt.Errorf("dump database %s: %w", source, err)
	}
	return dumped, nil
}

// stream writes to w outside the capture, which can so release the source even while w blocks.
func (c copier) stream(ctx context.Context, branchID string, source cluster.Location, w io.Writer) (Dumped, error) {
	output, input, err := os.Pipe()
	if err != nil {
		return Dumped{}, err
	}
	defer output.Close()
	img := &image{archive: input, branchID: branchID, dumped: make(chan struct{})}
	var written atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer input.Close()
		return c.capture(ctx, source, img, written.Load)
	})
	group.Go(func() error {
		if _, err := io.Copy(io.MultiWriter(counter{&written}, w), output); err != nil {
			return fmt.Errorf("write archive: %w", err)
		}
		return nil
	})
	if err := group.Wait(); err != nil {
		return Dumped{}, err
	}
	manifest, err := writeManifest(img, written.Load())
	notes := withoutPublications(img.warnings)
	return Dumped{Manifest: manifest, DatabaseBytes: img.sourceBytes, Warnings: notes.list()}, err
}

// ErrBadBackup means that an archive and its manifest do not belong together, or that this version cannot read them.
var ErrBadBackup = errors.New("the backup cannot be restored")

// Restore is like Data, with what Dump gave for a database of the same project in place of req.Source.
// With req.ReplaceFor it fails, with ErrMismatch, where a new database would get a warning that it differs from the backup.
// The caller has verified the archive's checksum, and closes the file.
func Restore(ctx context.Context, c *cluster.Cluster, req Request, archive *os.File, manifest []byte) (Result, error) {
	img, err := readManifest(manifest, archive)
	if err != nil {
		return Result{}, err
	}
	img.mustMatch = req.ReplaceFor != ""
	if img.publishes = img.branchID == req.Target.BranchID; img.publishes {
		img.warnings = withoutPublications(img.warnings)
	}
	fill := func(c copier, ctx context.Context, build *cluster.Build) (warnings, error) {
		if err := build.Create(ctx, img.locale); err != nil {
			return nil, err
		}
		restoreNotes, err := restore(ctx, c.to, c.Project, img, build, c.reporter)
		if err != nil {
			return nil, err
		}
		lastNotes, err := c.finish(ctx, build, img.inventory)
		return slices.Concat(img.warnings, restoreNotes, lastNotes), err
	}
	reread := func(context.Context) (warnings, error) { return img.warnings, nil }
	return newCopier(c, c, req, backupScope).build(ctx, "restore backup into "+req.Target.Name, fill, reread)
}

// TrialRequest describes a restore that is made only to see whether it works.
type TrialRequest struct {
	Project  cluster.Project
	Settings map[string]string // as in Request
	Archive  *os.File
	Manifest []byte
	WithRows bool
	InPlace  bool // it fails where a restore in place would
}

// Try is Restore into a build that the caller drops. It returns the warnings that a new branch would get.
func Try(ctx context.Context, c *cluster.Cluster, build *cluster.Build, req TrialRequest) ([]string, error) {
	img, err := readManifest(req.Manifest, req.Archive)
	if err != nil {
		return nil, err
	}
	img.mustMatch, img.withoutRows, img.isTrial = req.InPlace, !req.WithRows, true
	if err := build.Recreate(ctx, img.locale); err != nil {
		return nil, err
	}
	restoreNotes, err := restore(ctx, c, req.Project, img, build, nil)
	if err != nil || !req.WithRows {
		return nil, err
	}
	lastNotes, err := newCopier(c, c, Request{Project: req.Project, Settings: req.Settings}, backupScope).finish(ctx, build, img.inventory)
	notes := slices.Concat(withoutPublications(img.warnings), restoreNotes, lastNotes)
	return notes.list(), err
}
