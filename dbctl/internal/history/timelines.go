package history

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/host"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/pg/wal"
)

// smallServer is the size up to which a draft gets its first base before it is published, even without reflinks.
const smallServer = 128 << 20

// Origin says where a draft's content comes from.
type Origin struct {
	// Cause is empty for a branch's first content.
	Cause     db.ReplacementKind
	RewoundTo *time.Time

	fork  *Fork
	first wal.Segment
}

// Prepare gets a started draft ready to have history from the moment that it is published. Settle must follow.
func (k *Keeper) Prepare(ctx context.Context, draft *host.Draft, p Policy, origin Origin) error {
	k.SetPolicy(p)
	admin, err := draft.Instance().Admin(ctx)
	if err != nil {
		return err
	}
	b := k.find(p.BranchID)
	if b == nil && origin.fork != nil {
		return admin.StopKeepingWAL(ctx)
	} else if b == nil {
		return nil
	}
	b.Settle(ctx, p.BranchID) // An earlier one may not have.
	t, err := newTimeline(ctx, draft.Instance(), admin, draft.Content.Folder)
	if err != nil {
		return err
	}
	t.Cause, t.RewoundTo = origin.Cause, origin.RewoundTo
	if old := k.Servers.Status(p.ServerID).Current; old != nil {
		t.Replaced = old.Folder
	}
	if origin.fork != nil && wal.DirIn(draft.DataDir(), t.Number).Has(origin.first) {
		t.Fork, t.First, t.Stored = origin.fork, origin.first, origin.first.Start()
	} else if base, err := b.takeFirstBase(ctx, draft.Instance(), admin, t); err != nil { // Its history then begins a little later.
		k.Logger.Warn("a branch's new content has no base backup yet", "branch_id", b.id, "error", errors.Join(err, os.RemoveAll(b.path(t.ID))))
	} else if base.Name != "" {
		t.addBase(base)
	}
	return b.change(func(r *Record) { r.Prepared = &t })
}

// Settle follows a build, whether or not that has published anything.
func (k *Keeper) Settle(ctx context.Context, branchID string) {
	if b := k.find(branchID); b != nil {
		_ = errors.Join(b.settle(), b.report(ctx)) // The next look repeats both.
		k.changed.Raise()
	}
}

func (b *branch) settle() error {
	err := b.followContent()
	if unused := b.snapshot().Prepared; unused != nil {
		err = errors.Join(err, b.change(func(r *Record) { r.Prepared = nil }), os.RemoveAll(b.path(unused.ID)))
	}
	return err
}

// followContent ends the timeline of content that has been replaced, and begins the one that was prepared.
// It goes by the server's record, so a crash leaves the two in step.
func (b *branch) followContent() error {
	isBehind := func(r Record, current *host.Content) bool {
		return current != nil && (r.open() != nil && r.open().Folder != current.Folder || r.Prepared != nil && r.Prepared.Folder == current.Folder)
	}
	if r := b.snapshot(); !isBehind(r, b.Servers.Status(r.ServerID).Current) {
		return nil
	}
	return b.change(func(r *Record) {
		current := b.Servers.Status(r.ServerID).Current
		if !isBehind(*r, current) {
			return
		}
		if open := r.open(); open != nil {
			open.EndedAt = current.Since
		}
		if r.Prepared != nil && r.Prepared.Folder == current.Folder {
			next := *r.Prepared
			next.StartedAt = current.Since
			r.Timelines, r.Prepared = append(r.Timelines, next), nil
		}
		b.caughtUp = false
	})
}

// newTimeline makes a server keep its WAL.
func newTimeline(ctx context.Context, server *host.Instance, admin *cluster.Cluster, folder string) (Timeline, error) {
	state, err := admin.KeepWAL(ctx)
	if err != nil {
		return Timeline{}, err
	}
	ancestry, err := os.ReadFile(filepath.Join(wal.DirIn(server.DataDir(), state.Timeline).Path, wal.HistoryName(state.Timeline)))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Timeline{}, err
	}
	first := state.Flushed.Segment()
	return Timeline{
		ID: time.Now().UTC().Format("20060102T150405.000Z-") + strings.ToLower(rand.Text()[:4]), Folder: folder,
		Major: server.Tools().Major, Architecture: runtime.GOARCH, Number: state.Timeline, Ancestry: string(ancestry),
		First: first, Begin: state.Flushed, Stored: first.Start(),
	}, nil
}

// withServer runs work on the branch's server, if that has the content in this folder.
func (b *branch) withServer(ctx context.Context, folder string, wake servers.Wake, work func(*host.Instance, *cluster.Cluster) error) error {
	serverID := b.policy().ServerID
	server, release, err := b.Servers.Hold(ctx, serverID, wake)
	if err != nil {
		return err
	}
	defer release()
	if server.DataDir() != b.Servers.DataDirOf(serverID, folder) {
		return servers.ErrNotHere
	}
	admin, err := server.Admin(ctx)
	if err != nil {
		return err
	}
	return work(server, admin)
}

func (b *branch) stopKeepingWAL(ctx context.Context, wake servers.Wake) error {
	current := b.Servers.Status(b.policy().ServerID).Current
	if current == nil {
		return nil
	}
	return b.withServer(ctx, current.Folder, wake, func(_ *host.Instance, admin *cluster.Cluster) error { return admin.StopKeepingWAL(ctx) })
}

// look keeps the timelines in step with the server, and the catalog with both. It never waits for the store.
func (b *branch) look(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	err := errors.Join(b.followContent(), b.noticeGaps(ctx), b.beginIfNone(ctx), b.releaseWAL(ctx))
	_ = b.report(ctx) // An outage of the catalog is no trouble of the history's.
	return err
}

// beginIfNone is for history that has been turned on, and for what follows a gap.
func (b *branch) beginIfNone(ctx context.Context) error {
	r := b.snapshot()
	current := b.Servers.Status(r.ServerID).Current
	if r.open() != nil || r.Prepared != nil || current == nil {
		return nil
	}
	if err := diskspace.Check(b.Dir); err != nil {
		_ = b.stopKeepingWAL(ctx, servers.NoWake) // An upload may have made the slot again, and nothing would move it.
		return err
	}
	return b.withServer(ctx, current.Folder, servers.WakeToRead, func(server *host.Instance, admin *cluster.Cluster) error {
		t, err := newTimeline(ctx, server, admin, current.Folder)
		if err != nil {
			return err
		}
		defer b.changed.Raise()
		b.basing.hasten()
		return b.change(func(r *Record) {
			if now := b.Servers.Status(r.ServerID).Current; r.open() == nil && now != nil && now.Folder == t.Folder && (r.Prepared == nil || r.Prepared.Folder != t.Folder) {
				t.StartedAt = time.Now().Truncate(time.Microsecond)
				r.Timelines = append(r.Timelines, t)
			}
		})
	})
}

// noticeGaps closes the timelines whose next segment is gone, and those whose WAL must make room for the servers.
func (b *branch) noticeGaps(ctx context.Context) (err error) {
	r := b.snapshot()
	for _, t := range r.Timelines {
		if t.Closed {
			continue
		}
		dir, next := b.walOf(t), t.Stored.Segment()
		reason := ""
		switch {
		case b.Servers.DataDirOf(r.ServerID, t.Folder) == "":
			reason = "its folder is gone"
		case !dir.Has(next):
			// The next segment may have been begun since that look.
			if last, failure := dir.Last(); failure == nil && last > next && !dir.Has(next) {
				reason = "more WAL has waited for the backup store than max_slot_wal_keep_size allows"
			}
		case diskspace.Check(b.Dir) != nil && (dir.Has(next+2) || !t.EndedAt.IsZero()) && b.isStoreBehind(t):
			reason = "the host's disk is too full for WAL to wait for the backup store"
		}
		if reason != "" {
			err = errors.Join(err, b.recordGap(ctx, t, reason))
		}
	}
	return err
}

func (b *branch) isStoreBehind(t Timeline) bool {
	return b.uploading.isFailing() || time.Since(latest(t.ArchivedUntil, t.StartedAt)) > longestLag
}

// recordGap does nothing if more of the timeline has been stored since it was seen.
func (b *branch) recordGap(ctx context.Context, seen Timeline, reason string) error {
	var closed *Timeline
	err := b.change(onTimeline(seen.ID, func(t *Timeline) {
		if !t.Closed && t.Stored.Segment() == seen.Stored.Segment() {
			t.closeAtStored()
			closed, b.caughtUp = new(*t), false
		}
	}))
	if closed == nil {
		return err
	}
	b.sweeping.hasten()
	if closed.EndedAt.After(closed.StartedAt) || len(b.snapshot().Timelines) == 1 { // While the store stays down, it is still the same gap.
		b.alert(fmt.Sprintf("has a gap from %s until its next base backup: %s", clock(closed.EndedAt), reason))
	}
	if seen.EndedAt.IsZero() {
		err = errors.Join(err, b.stopKeepingWAL(ctx, servers.WakeToRead))
	}
	return err
}

func (b *branch) walOf(t Timeline) wal.Dir {
	return wal.DirIn(b.Servers.DataDirOf(b.policy().ServerID, t.Folder), t.Number)
}

// releaseWAL lets the server remove what is stored and has been read for events.
func (b *branch) releaseWAL(ctx context.Context) error {
	t := b.snapshot().open()
	if t == nil {
		return nil
	}
	b.mu.Lock()
	need := b.eventsNeed
	b.mu.Unlock()
	before := min(t.Stored, need.from).Segment().Start()
	if need.folder != t.Folder || before == b.released {
		return nil
	}
	err := b.withServer(ctx, t.Folder, servers.NoWake, func(_ *host.Instance, admin *cluster.Cluster) error { return admin.ReleaseWAL(ctx, before) })
	if err == nil {
		b.released = before
	} else if errors.Is(err, servers.ErrAsleep) {
		return nil
	}
	return err
}

func clock(t time.Time) string { return t.UTC().Format(time.RFC3339) }
