package history

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/host"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/wal"
)

const (
	// tailInterval is how long a commit waits for its segment to fill.
	tailInterval = 15 * time.Second
	// longestLag is how far the store may be behind.
	longestLag = time.Minute
	// largestTail is the most of a segment that is stored again and again. Past it the segment is ended early.
	largestTail = 512 << 10

	// unflushedTime is how long a commit with synchronous_commit off may stay in memory.
	unflushedTime = time.Second
	// recordInterval is how often the store's record gets mere progress.
	recordInterval = 5 * time.Minute

	parallelTransfers = 4
)

// uploadState is what one upload leaves for the next.
type uploadState struct {
	timelineID string
	stored     position                  // the last at which the store had caught up
	seenIn     map[wal.Segment]time.Time // the last moment at which the WAL ended in each segment that waits
	recorded   string                    // the outline of the store's record
	recordedAt time.Time
	recordedTo wal.LSN
}

// upload stores what waits: WAL, a first base, and the record.
func (b *branch) upload(ctx context.Context) error {
	if err := b.followContent(); err != nil {
		return err
	}
	// Before any WAL, so that a restore knows of each timeline. But the record needs the catalog, and the WAL must not.
	recordErr := b.storeRecord(ctx)
	var err error
	for _, t := range b.snapshot().Timelines {
		if !t.Closed && b.Servers.DataDirOf(b.policy().ServerID, t.Folder) != "" {
			err = errors.Join(err, b.storeWAL(ctx, t))
		}
		err = errors.Join(err, b.storeFirstBase(ctx, t))
	}
	if err == nil && recordErr == nil {
		recordErr = b.storeRecord(ctx)
	}
	return cmp.Or(err, recordErr)
}

func (b *branch) storeWAL(ctx context.Context, t Timeline) error {
	u, isOpen := &b.uploaded, t.EndedAt.IsZero()
	if u.timelineID != t.ID {
		u.timelineID, u.stored, u.seenIn = t.ID, position{}, map[wal.Segment]time.Time{}
	}
	if now := time.Now(); isOpen && u.stored.holds(b.walOf(t)) {
		b.noteStored(t.ID, now.Add(-unflushedTime), true)
		return nil
	}
	u.stored = position{}
	p, err := b.positionToStore(ctx, t)
	if err != nil {
		return err
	}
	until := p.at.Add(-unflushedTime)
	if !isOpen {
		until = t.EndedAt
	}
	u.seenIn[(p.end - 1).Segment()] = until
	isNew := p.isExact() && p.sure > t.Stored || !p.isExact() && !p.changedAt.Equal(t.TailChangedAt)
	for t.Stored.Segment() < p.sure.Segment() {
		if t, err = b.storeSegments(ctx, t, min(p.sure.Segment(), t.Stored.Segment()+4*parallelTransfers)); err != nil || t.Closed {
			return err
		}
	}
	if isNew && p.end > p.sure.Segment().Start() {
		if p.isExact() && !isTailDue(t) {
			b.noteStored(t.ID, time.Time{}, false)
			return nil
		}
		if err := b.storeTail(ctx, t, p, until); err != nil {
			return err
		}
	}
	u.stored = p
	b.noteStored(t.ID, until, isOpen)
	if isOpen {
		return nil
	}
	return b.change(onTimeline(t.ID, func(t *Timeline) { t.Closed = true }))
}

// isTailDue does not let a timeline wait for its first moments, or a new base for the WAL that it needs.
// Nor does it wait for a clock that has gone back.
func isTailDue(t Timeline) bool {
	_, waits := t.newestBase(func(b Base) bool { return !b.Clone && b.At.After(t.ArchivedUntil) })
	return waits || time.Since(t.ArchivedUntil).Abs() >= tailInterval || !t.ArchivedUntil.After(t.StartedAt)
}

// positionToStore also mends a slot that was given up, and ends a segment that would else be stored many times over.
func (b *branch) positionToStore(ctx context.Context, t Timeline) (position, error) {
	asking, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	p := position{at: time.Now().Truncate(time.Microsecond)}
	err := b.withServer(asking, t.Folder, servers.NoWake, func(_ *host.Instance, admin *cluster.Cluster) error {
		state, err := admin.KeepWAL(asking)
		if err == nil && isTailDue(t) && state.Flushed > t.Stored && state.Flushed.Segment() == t.Stored.Segment() && t.Stored%wal.SegmentBytes >= largestTail {
			if err = admin.SwitchWAL(asking); err == nil {
				state, err = admin.WALState(asking)
			}
		}
		p.sure, p.end = state.Flushed, state.Flushed
		return err
	})
	if err != nil {
		return b.positionOf(ctx, t)
	}
	return p, nil
}

// noteStored moves ArchivedUntil. It may be lost in a crash, after which the next upload moves it again.
func (b *branch) noteStored(id string, until time.Time, caughtUp bool) {
	b.remember(onTimeline(id, func(t *Timeline) {
		if !t.Closed {
			t.ArchivedUntil, b.caughtUp = latest(t.ArchivedUntil, until.Truncate(time.Microsecond)), caughtUp
		}
	}))
}

// storeSegments stores the whole ones before end, and returns the timeline as that leaves it.
func (b *branch) storeSegments(ctx context.Context, t Timeline, end wal.Segment) (Timeline, error) {
	b.noteStored(t.ID, time.Time{}, false)
	first, dir := t.Stored.Segment(), b.walOf(t)
	sizes := make([]int64, end-first)
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(parallelTransfers)
	for s := first; s < end; s++ {
		t.ArchivedUntil = latest(t.ArchivedUntil, b.uploaded.seenIn[s])
		until, name, at := t.ArchivedUntil, t.fileOf(s), b.place(t)
		group.Go(func() (err error) {
			content := b.archive.segments.Get().(*[wal.SegmentBytes]byte)
			defer b.archive.segments.Put(content)
			if err = dir.Read(s, content[:]); err == nil {
				sizes[s-first], err = b.archive.putSegment(groupCtx, at, name, content[:], (s + 1).Start(), first.Start(), until)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return t, err
	}
	maps.DeleteFunc(b.uploaded.seenIn, func(s wal.Segment, _ time.Time) bool { return s < end })
	until := t.ArchivedUntil
	t.Closed = true // This stands if the timeline has expired meanwhile.
	err := b.change(onTimeline(t.ID, func(now *Timeline) {
		if !now.Closed {
			now.Stored, now.ArchivedUntil = end.Start(), until
			now.forgetTail()
			for _, size := range sizes {
				now.WALBytes += size
			}
		}
		t = *now
		t.Bases, t.Faults = slices.Clone(t.Bases), slices.Clone(t.Faults)
	}))
	return t, err
}

// storeTail pads the segment with zeros, as PostgreSQL takes no shorter one.
func (b *branch) storeTail(ctx context.Context, t Timeline, p position, until time.Time) error {
	b.noteStored(t.ID, time.Time{}, false)
	until = latest(until, t.TailUntil) // After the clock has gone back, the file would else pass for an earlier form of itself.
	s, content := p.sure.Segment(), make([]byte, wal.SegmentBytes)
	if err := b.walOf(t).Read(s, content[:p.end-s.Start()]); err != nil {
		return err
	}
	size, err := b.archive.putSegment(ctx, b.place(t), t.fileOf(s), content, p.sure, s.Start(), until)
	if err != nil {
		return err
	}
	return b.change(onTimeline(t.ID, func(t *Timeline) {
		if !t.Closed {
			t.Stored, t.ArchivedUntil = p.sure, latest(t.ArchivedUntil, until)
			t.TailBytes, t.TailUntil, t.TailChangedAt = size, until, p.changedAt
		}
	}))
}

func (b *branch) storeFirstBase(ctx context.Context, t Timeline) error {
	base, waits := t.newestBase(Base.awaitsUpload)
	if !waits {
		return nil
	}
	file, err := os.Open(b.path(t.ID, base.Name))
	if errors.Is(err, fs.ErrNotExist) {
		return errors.Join(err, b.forgetBase(t.ID, base))
	} else if err != nil {
		return err
	}
	defer file.Close()
	err = b.archive.putBase(ctx, b.place(t), &base, func(_ context.Context, w io.Writer) error {
		_, err := io.Copy(w, file)
		return err
	})
	if err != nil {
		return err
	}
	err = b.change(onTimeline(t.ID, func(t *Timeline) {
		if i := slices.IndexFunc(t.Bases, func(b Base) bool { return b.Name == base.Name }); i >= 0 {
			t.Bases[i] = base
		}
	}))
	if err != nil {
		return err
	}
	return os.Remove(file.Name())
}

// storeRecord writes it at once if it has changed in more than progress.
func (b *branch) storeRecord(ctx context.Context) error {
	// A restore that has failed leaves the record as it found it.
	if !slices.ContainsFunc(b.snapshot().Timelines, func(t Timeline) bool { return !t.Inherited }) {
		return nil
	}
	if err := b.merge(ctx); err != nil && !isFault(err) { // A damaged record is of no use, and must not stop all history.
		return err
	}
	r, u := b.snapshot().inStore(), &b.uploaded
	outline, stored := r.clone(), wal.LSN(0)
	if t := outline.open(); t != nil {
		stored = t.Stored
		t.Stored, t.ArchivedUntil, t.WALBytes = 0, time.Time{}, 0
		t.forgetTail()
	}
	text, err := json.Marshal(outline)
	if err != nil || string(text) == u.recorded && (stored == u.recordedTo || time.Since(u.recordedAt) < recordInterval) {
		return err
	}
	if err := b.archive.putRecord(ctx, r); err != nil {
		return fmt.Errorf("store the record: %w", err)
	}
	u.recorded, u.recordedAt, u.recordedTo = string(text), time.Now(), stored
	if !b.snapshot().Merged {
		return b.change(func(r *Record) { r.Merged = true })
	}
	return nil
}
