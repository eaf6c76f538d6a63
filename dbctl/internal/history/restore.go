package history

import (
	"archive/tar"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/pg/pgclone"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/wal"
	"axiomdb/internal/store"
)

// errFaultFound says that a route has failed, and that the record now knows why.
var errFaultFound = errors.New("a file of the history is missing or damaged")

// batchSegments is how many are fetched at a time, and so the most that a restore reads past its moment.
const batchSegments = 16

// Request asks for a moment of a branch.
type Request struct {
	BranchID string
	jobs.Moment
	// InPlace is set if the draft is the branch's own next content.
	InPlace bool
	// Progress may be nil.
	Progress func(pgcopy.Progress)
}

// Restored describes a draft after Restore.
type Restored struct {
	Origin
	// HasUnloggedRows is set if the draft is a copy of the folder that a rewind replaced. A replay of WAL empties unlogged tables.
	HasUnloggedRows bool
	// lastCommit is zero if none was replayed.
	lastCommit time.Time
}

// Restore fills a draft with a moment, and starts it.
func (k *Keeper) Restore(ctx context.Context, draft *host.Draft, req Request) (Restored, error) {
	b := k.find(req.BranchID)
	if b == nil {
		return Restored{}, fmt.Errorf("%s %w, since it keeps none", clock(req.At), hosting.ErrOutsideHistory)
	}
	if err := b.followContent(); err != nil {
		return Restored{}, err
	}
	req.At = req.At.Truncate(time.Microsecond)
	restored, err := b.undoRewind(ctx, draft, req)
	if err == nil && !restored.HasUnloggedRows {
		restored, err = restore{branch: b, Request: req, draft: draft}.run(ctx)
	}
	restored.Cause, restored.RewoundTo = db.Rewind, &req.At
	return restored, b.forTeam(err)
}

var errStoreFails = errors.New("the backup store cannot be read: try again later, or ask the operator, whose log says why")

// forTeam keeps the operator's paths and hosts from the project's team.
func (b *branch) forTeam(err error) error {
	if _, ofStore := errors.AsType[*store.Error](err); !ofStore {
		return err
	}
	b.Logger.Warn("a branch's history cannot be read from the store", "branch_id", b.id, "error", err)
	return errStoreFails
}

// undoRewind does nothing unless the moment is the last of a folder that a rewind has replaced.
func (b *branch) undoRewind(ctx context.Context, draft *host.Draft, req Request) (restored Restored, err error) {
	r := b.snapshot()
	for i, t := range r.Timelines {
		if !t.StartedAt.Equal(req.At) || req.BeforeLSN != 0 || !b.canUndo(r, t) {
			continue
		}
		err := draft.FillWithRetired(ctx, r.ServerID, t.Replaced)
		if errors.Is(err, servers.ErrNotHere) || errors.Is(err, pgclone.ErrNotShutDown) {
			return restored, draft.Clear()
		} else if err != nil {
			return restored, err
		}
		if i > 0 && r.Timelines[i-1].Folder == t.Replaced && r.spansOf(r.Timelines[i-1]).Has(req.At) && req.InPlace {
			parent := r.Timelines[i-1]
			if restored.first, err = wal.DirIn(draft.DataDir(), parent.Number).Last(); err == nil {
				restored.fork = &Fork{parent.ID, req.At}
			}
		}
		admin, err := draft.Start(ctx)
		if restored.HasUnloggedRows = true; err == nil && restored.fork != nil {
			_, err = admin.KeepWAL(ctx)
		}
		return restored, err
	}
	return restored, nil
}

// restore fills one draft with one moment.
type restore struct {
	*branch
	Request
	draft *host.Draft
	// fromStore is set if nothing on the host may be used, and toEnd if the commits after At are wanted too.
	fromStore, toEnd bool

	route
	tools pgtools.Tools
}

// run tries one route after another while it finds faults.
func (r restore) run(ctx context.Context) (Restored, error) {
	r.reading.RLock()
	defer r.reading.RUnlock()
	if r.Progress == nil {
		r.Progress = func(pgcopy.Progress) {}
	}
	_ = r.forgetRemovedClones() // It holds even if it cannot be saved.
	for knownFaults := -1; ; {
		record, prefer := r.snapshot(), preference(quickest)
		if r.fromStore {
			record, prefer = record.inStore(), newest
		}
		var found bool
		if r.route, found = record.routeTo(r.At, prefer); !found || record.faults() == knownFaults {
			_ = r.report(ctx) // so that the answer and the history agree
			return Restored{}, r.outside(record)
		}
		knownFaults = record.faults()
		restored, err := r.follow(ctx)
		if !errors.Is(err, errFaultFound) {
			return restored, err
		}
		if err := r.draft.Clear(); err != nil {
			return Restored{}, err
		}
	}
}

func (r restore) outside(record Record) error {
	var bounds []string
	for _, span := range record.spans() {
		until := "now"
		if span.Until != nil {
			until = clock(*span.Until)
		}
		bounds = append(bounds, clock(span.From)+" to "+until)
	}
	if len(bounds) == 0 {
		return fmt.Errorf("%s %w, which is empty", clock(r.At), hosting.ErrOutsideHistory)
	}
	return fmt.Errorf("%s %w, which has %s", clock(r.At), hosting.ErrOutsideHistory, strings.Join(bounds, ", and "))
}

func (r restore) follow(ctx context.Context) (restored Restored, err error) {
	last := r.timelines[len(r.timelines)-1]
	if r.tools, err = r.toolsFor(last); err != nil {
		return restored, err
	}
	// First, so that the time that the base takes adds no WAL.
	end, err := r.endOf(ctx, last)
	if err == nil {
		err = r.fillWithBase(ctx)
	}
	if err != nil {
		return restored, err
	}
	r.Progress(pgcopy.Progress{Step: pgcopy.StepReplay})
	from := r.base.Start
	for i, t := range r.timelines[:len(r.timelines)-1] {
		for next := r.timelines[i+1].First; from.Segment() < next; {
			upTo := min(next, from.Segment()+batchSegments)
			if got, err := r.fetch(ctx, t, from.Segment(), upTo.Start()); err != nil {
				return restored, r.explain(ctx, t, got, err)
			}
			from = upTo.Start()
		}
		from = r.timelines[i+1].First.Start()
	}
	stop, err := r.findStop(ctx, last, from, end)
	if err != nil {
		return restored, err
	}
	return r.replay(ctx, last, stop)
}

func (b *branch) toolsFor(t Timeline) (pgtools.Tools, error) {
	if t.Architecture != runtime.GOARCH {
		return pgtools.Tools{}, fmt.Errorf("that history was written on %s, and this host is %s", t.Architecture, runtime.GOARCH)
	}
	tools, err := b.Servers.Tools(t.Major)
	if err != nil {
		return tools, fmt.Errorf("that history needs PostgreSQL %d: %w", t.Major, err)
	}
	return tools, nil
}

// endOf returns a position after all commits that were acknowledged before the moment.
func (r restore) endOf(ctx context.Context, t Timeline) (position, error) {
	if t.Closed || r.fromStore {
		return position{sure: t.Stored, end: t.storedEnd()}, nil
	}
	if time.Since(r.At) < longestLag {
		err := r.withServer(ctx, t.Folder, servers.NoWake, func(_ *host.Instance, admin *cluster.Cluster) error { return admin.FlushWAL(ctx) })
		if err != nil && !errors.Is(err, servers.ErrAsleep) && !errors.Is(err, servers.ErrNotHere) {
			r.Logger.Info("a server has not flushed its WAL", "branch_id", r.id, "error", err) // Its files are then all that it will keep.
		}
	}
	return r.positionOf(ctx, t)
}

func (r restore) fillWithBase(ctx context.Context) error {
	t, base := r.timelines[0], r.base
	r.Progress(pgcopy.Progress{Step: pgcopy.StepClone})
	if base.Clone {
		return r.draft.FillWithBackup(ctx, r.path(t.ID, base.Name))
	}
	if space, _ := diskspace.Of(r.Dir); space.Size > 0 && space.Room(r.draft.Level) < base.DataBytes {
		return fmt.Errorf("%w: the base backup takes %d MiB", diskspace.ErrFull, base.DataBytes>>20)
	}
	content, err := r.openBase(ctx, t, base)
	if err == nil {
		defer content.Close()
		done := int64(0)
		err = unpack(content, r.draft.DataDir(), func(n int) {
			done += int64(n)
			r.Progress(pgcopy.Progress{Step: pgcopy.StepClone, Done: done, Expected: max(done, base.DataBytes)})
		})
		// Only the file's end tells that it is damaged, and that explains any earlier error.
		if _, failure := io.Copy(io.Discard, content); failure != nil {
			err = failure
		}
	}
	if isFault(err) {
		return errors.Join(errFaultFound, r.recordFault(t, Fault{File: base.Name}))
	}
	return err
}

func (r restore) openBase(ctx context.Context, t Timeline, base Base) (io.ReadCloser, error) {
	if base.Store == "" {
		file, err := os.Open(r.path(t.ID, base.Name))
		if err == nil {
			return file, nil
		}
		// It may have been stored meanwhile. Nothing expires during a restore.
		if base, _ = r.snapshot().find(t.ID).findBase(base.Name); base.Store == "" {
			return nil, err
		}
	}
	return r.archive.getBase(ctx, r.place(t), base)
}

func unpack(compressed io.Reader, dir string, progress counter) error {
	decompressor, err := zstd.NewReader(compressed, zstd.WithDecoderConcurrency(1))
	if err != nil {
		return err
	}
	defer decompressor.Close()
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	for files, buffer := tar.NewReader(decompressor), make([]byte, 1<<20); ; {
		header, err := files.Next()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
		case header.Typeflag == tar.TypeDir:
			err = root.MkdirAll(filepath.Clean(header.Name), 0o700)
		case header.Name != "postgresql.auto.conf": // No clone has it either.
			var file *os.File
			if file, err = root.OpenFile(header.Name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err == nil {
				_, err = io.CopyBuffer(io.MultiWriter(file, progress), files, buffer)
				err = errors.Join(err, file.Close())
			}
		}
		if err != nil {
			return fmt.Errorf("unpack the base backup: %w", err)
		}
	}
}
