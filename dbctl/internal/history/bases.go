package history

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/klauspost/compress/zstd"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/host"
	"axiomdb/internal/atomicfile"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/duration"
	"axiomdb/internal/pg/pgclone"
)

const (
	day = duration.Day

	// leastWALForBase keeps a small, busy branch from getting one base after another.
	leastWALForBase = 256 << 20
	// mostWALForBase bounds what a restore must keep on disk and replay, however well it compresses.
	mostWALForBase = 32 << 30
	// idleWAL is more than an idle server's checkpoints store.
	idleWAL = 1 << 20

	// Each clone costs its server a checkpoint. So they are cloneInterval apart, unless a burst of writes has ended.
	cloneInterval = 10 * time.Minute
	walForClone   = 32 << 20
	burstWAL      = 256 << 20
	burstPause    = 10 * time.Second
	cloneLife     = day
)

// isBaseDue is true once the WAL since the last base outweighs it, or that is half as old as the history.
func isBaseDue(r Record, t Timeline, store string, days int, now time.Time) bool {
	last, found := t.newestBase(Base.isTarFile)
	if !found && r.isForked(t) { // Until it has one, it depends on its parent's. So do not wait long.
		stored := r.inStore()
		parent, isStored := stored.parentOf(t)
		return now.Sub(t.StartedAt) >= time.Hour || t.WALBytes >= leastWALForBase || len(t.Faults) > 0 || !isStored ||
			stored.routeIn(parent, t.Fork.At, newest).base.Store != store
	}
	if !found || last.Store != "" && last.Store != store || t.reach(last.At, last.Start.Segment()).Until != nil {
		return true
	}
	since := t.WALBytes - last.WALBefore
	return since >= max(last.Bytes, leastWALForBase) || t.Stored >= last.Start+mostWALForBase && int64(t.Stored-last.Start) >= last.DataBytes ||
		since >= idleWAL && now.Sub(last.At) >= max(time.Duration(days)*day/2, day)
}

func (b *branch) takeBaseIfDue(ctx context.Context) error {
	r := b.snapshot()
	t := r.open()
	if t == nil || !isBaseDue(r, *t, b.Stores.Current(), b.policy().Days, time.Now()) {
		return nil
	}
	// A store that is down must not cost the server a checkpoint, or its sleep.
	if b.uploading.isFailing() {
		return nil
	}
	if err := b.Stores.Claim(ctx); err != nil {
		return err
	}
	if dir := b.Stores.Folder(); dir != "" {
		last, _ := t.newestBase(Base.isTarFile)
		if spare, err := diskspace.Spare(dir); err != nil || spare <= last.Bytes {
			return errors.Join(err, fmt.Errorf("%w: %s has no room for a base backup", diskspace.ErrFull, dir))
		}
	}
	if err := b.bases.Acquire(ctx, 1); err != nil {
		return err
	}
	defer b.bases.Release(1)
	return b.withServer(ctx, t.Folder, servers.WakeToRead, func(_ *host.Instance, admin *cluster.Cluster) error {
		base, err := b.newBase(ctx, admin, t.ID, t.Number)
		if err == nil {
			err = b.archive.putBase(ctx, b.place(*t), &base, func(ctx context.Context, w io.Writer) error { return writeBase(ctx, admin, &base, w) })
		}
		if err != nil {
			return fmt.Errorf("take a base backup: %w", err)
		}
		return b.addBase(t.ID, base)
	})
}

// addBase throws it away if a gap has ended its timeline meanwhile.
func (b *branch) addBase(timelineID string, base Base) error {
	defer b.sweeping.hasten() // It deletes from the store what the record does not name.
	isOfUse := false
	err := b.change(func(r *Record) {
		switch t := r.find(timelineID); {
		case t == nil:
			r.Expired = append(r.Expired, timelineID)
		case t.EndedAt.IsZero() || !base.At.After(t.EndedAt):
			t.addBase(base)
			isOfUse = true
		}
	})
	if !isOfUse {
		err = errors.Join(err, os.RemoveAll(b.path(timelineID, base.Name)))
	}
	return err
}

// newBase begins a little early, which costs a restore nothing but a file.
func (b *branch) newBase(ctx context.Context, admin *cluster.Cluster, timelineID string, number uint32) (Base, error) {
	var base Base
	if t := b.snapshot().find(timelineID); t != nil {
		base.WALBefore = t.WALBytes
	}
	state, err := admin.WALState(ctx)
	base.Start, base.Name = state.Flushed, basePrefix+state.Flushed.Segment().Name(number)+".tar.zst"
	return base, err
}

func writeBase(ctx context.Context, admin *cluster.Cluster, base *Base, w io.Writer) error {
	compressor, err := zstd.NewWriter(w, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))
	if err != nil {
		return err
	}
	err = admin.BaseBackup(ctx, io.MultiWriter(compressor, counter(func(n int) { base.DataBytes += int64(n) })))
	base.At = time.Now().Truncate(time.Microsecond)
	return errors.Join(err, compressor.Close())
}

// counter is told the length of each write.
type counter func(int)

func (c counter) Write(p []byte) (int, error) {
	c(len(p))
	return len(p), nil
}

// takeFirstBase keeps one on the host, so that the store's health does not matter. It returns none if that would take long.
func (b *branch) takeFirstBase(ctx context.Context, server *host.Instance, admin *cluster.Cluster, t Timeline) (Base, error) {
	if b.Servers.CopyOnWrite() {
		return b.takeClone(ctx, server, admin, t)
	}
	if bytes, err := admin.Bytes(ctx); err != nil || bytes > smallServer {
		return Base{}, err
	}
	base, err := b.newBase(ctx, admin, t.ID, t.Number)
	if err == nil {
		err = os.MkdirAll(b.path(t.ID), 0o700)
	}
	if err != nil {
		return Base{}, err
	}
	file, err := os.OpenFile(b.path(t.ID, base.Name), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return Base{}, err
	}
	err = writeBase(ctx, admin, &base, diskspace.Guard(file, b.Dir))
	return base, errors.Join(err, file.Sync(), file.Close(), atomicfile.SyncDir(b.path(t.ID)))
}

func (b *branch) takeClone(ctx context.Context, server *host.Instance, admin *cluster.Cluster, t Timeline) (_ Base, err error) {
	conn, err := admin.Admin("postgres").Connect(ctx)
	if err != nil {
		return Base{}, err
	}
	defer cluster.Disconnect(ctx, conn)
	unfinished := b.path(t.ID, "unfinished")
	defer func() { err = errors.Join(err, os.RemoveAll(unfinished)) }()
	if err := os.MkdirAll(b.path(t.ID), 0o700); err != nil {
		return Base{}, err
	}
	backup, err := pgclone.Running(ctx, conn, pgclone.Request{From: server.DataDir(), To: unfinished})
	base := Base{Name: "clone-" + backup.Start.Segment().Name(t.Number), Clone: true, Start: backup.Start, At: time.Now().Truncate(time.Microsecond)}
	if err == nil {
		err = backup.Sync(ctx)
	}
	if err == nil {
		err = atomicfile.Rename(unfinished, b.path(t.ID, base.Name))
	}
	return base, err
}

func (b *branch) cloneIfDue(ctx context.Context) error {
	t := b.snapshot().open()
	if !b.Servers.CopyOnWrite() || t == nil {
		return nil
	}
	if b.isCutOffByOutage(*t) {
		b.cloning.postpone(time.Minute) // The store may come and go.
	} else if !b.isCloneDue(*t) {
		return nil
	}
	// Twice the reserve, or the next pass that makes room would drop it.
	if space, err := diskspace.Of(b.Dir); err != nil || space.Room(diskspace.OptionalWork) < space.Reserve(diskspace.OptionalWork) {
		return err
	}
	err := b.withServer(ctx, t.Folder, servers.NoWake, func(server *host.Instance, admin *cluster.Cluster) error {
		base, err := b.takeClone(ctx, server, admin, *t)
		if err != nil {
			return fmt.Errorf("keep a clone: %w", err)
		}
		return b.addBase(t.ID, base)
	})
	if errors.Is(err, servers.ErrAsleep) {
		return nil
	}
	return err
}

// isCutOffByOutage is true while the way from the last clone to the present leads through a store that fails.
func (b *branch) isCutOffByOutage(t Timeline) bool {
	last, _ := t.newestBase(Base.isClone)
	return last.Start.Segment() < t.Stored.Segment() && b.uploading.isFailing()
}

func (b *branch) isCloneDue(t Timeline) bool {
	last, found := t.newestBase(Base.isClone)
	if !found {
		return true
	}
	since := int64(t.Stored) - int64(last.Start)
	if since >= walForClone && time.Since(last.At) >= cloneInterval {
		return true
	}
	if since < burstWAL {
		return false
	}
	filled, err := os.Stat(b.walOf(t).File(t.Stored.Segment() - 1))
	return err != nil || time.Since(filled.ModTime()) >= burstPause
}

// forgetBase is for one that is only on the host.
func (b *branch) forgetBase(timelineID string, base Base) error {
	err := b.change(onTimeline(timelineID, func(t *Timeline) { t.removeBase(base.Name) }))
	return errors.Join(err, os.RemoveAll(b.path(timelineID, base.Name)))
}

// forgetRemovedClones lets the store's bases stand in for clones that an operator has deleted.
func (b *branch) forgetRemovedClones() (err error) {
	for _, t := range b.snapshot().Timelines {
		for _, base := range t.Bases {
			if _, failure := os.Stat(b.path(t.ID, base.Name, "backup_label")); base.Clone && errors.Is(failure, fs.ErrNotExist) {
				err = errors.Join(err, b.forgetBase(t.ID, base))
			}
		}
	}
	return err
}
