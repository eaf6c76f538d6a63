package history

import (
	"context"
	"errors"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/pg/wal"
)

const (
	sweepInterval = time.Hour
	// mendInterval is that of a history with faults, which the operator may be mending.
	mendInterval = time.Minute
)

// sweep finds missing files, and deletes those that have expired.
func (b *branch) sweep(ctx context.Context) error {
	b.sweeping.postpone(sweepInterval)
	if err := errors.Join(b.forgetRemovedClones(), b.thinClones()); err != nil { // First, since it needs no store.
		return err
	}
	begun := time.Now()
	for _, t := range b.snapshot().Timelines {
		if err := b.checkFiles(ctx, t); err != nil {
			return err
		}
	}
	if b.snapshot().faults() > 0 { // Each look reads a damaged base to its end.
		b.sweeping.postpone(min(max(mendInterval, 20*time.Since(begun)), sweepInterval))
	}
	return b.expire(ctx)
}

// unlessRead waits for no restore: a later sweep does its work then.
func (b *branch) unlessRead(remove func() error) error {
	if !b.reading.TryLock() {
		b.sweeping.postpone(mendInterval)
		return nil
	}
	defer b.reading.Unlock()
	return remove()
}

func (b *branch) thinClones() error {
	return b.unlessRead(func() (err error) {
		for id, clones := range surplusClones(b.snapshot(), time.Now()) {
			for _, clone := range clones {
				err = errors.Join(err, b.forgetBase(id, clone))
			}
		}
		return err
	})
}

// checkFiles reads only the files that had faults.
func (b *branch) checkFiles(ctx context.Context, t Timeline) error {
	files, err := b.archive.list(ctx, b.place(t))
	if err != nil {
		return err
	}
	for _, fault := range t.Faults {
		if !files[fault.File] {
			continue
		}
		if base, isBase := t.findBase(fault.File); isBase {
			err = b.archive.checkBase(ctx, b.place(t), base)
		} else {
			_, _, err = b.getSegment(ctx, t, fault.Segment)
		}
		if err == nil {
			err = b.change(onTimeline(t.ID, func(t *Timeline) {
				t.Faults = slices.DeleteFunc(t.Faults, func(f Fault) bool { return f.File == fault.File })
			}))
		}
		if err != nil && !isFault(err) {
			return err
		}
	}
	isBaseStart := map[wal.Segment]bool{}
	for _, base := range t.Bases {
		if isBaseStart[base.Start.Segment()] = true; base.Store != "" && !files[base.Name] {
			if err := b.recordFault(t, Fault{File: base.Name}); err != nil {
				return err
			}
		}
	}
	// Of a run of missing files, only those count that a base meets first.
	for s, hadLast := t.First, true; s.Start() < t.storedEnd(); s++ {
		has := files[t.fileOf(s)]
		if !has && (hadLast || isBaseStart[s]) {
			if err := b.recordFaultInWAL(ctx, t, s); err != nil {
				return err
			}
		}
		hadLast = has
	}
	return nil
}

// getSegment reads one from the store.
func (b *branch) getSegment(ctx context.Context, t Timeline, s wal.Segment) ([]byte, trailer, error) {
	return b.archive.getSegment(ctx, b.place(t), t, s)
}

// recordFaultInWAL learns from the file before it which moments are lost.
func (b *branch) recordFaultInWAL(ctx context.Context, t Timeline, s wal.Segment) error {
	fault := Fault{File: t.fileOf(s), Segment: s}
	if t.hasFault(fault.File) {
		return nil
	}
	until, err := b.untilBefore(ctx, t, s)
	if err != nil {
		return err
	}
	fault.Until = until
	return b.recordFault(t, fault)
}

// untilBefore returns a moment that needs no segment from s on.
func (b *branch) untilBefore(ctx context.Context, t Timeline, s wal.Segment) (time.Time, error) {
	const lookBack = 16
	for before := s; before > t.First && before+lookBack > s; before-- {
		if _, found, err := b.getSegment(ctx, t, before-1); !isFault(err) {
			return latest(found.until(), t.StartedAt), err
		}
	}
	return t.StartedAt, nil
}

func (b *branch) recordFault(t Timeline, fault Fault) error {
	isNew := false
	err := b.change(onTimeline(t.ID, func(t *Timeline) {
		if isNew = !t.hasFault(fault.File); isNew {
			t.Faults = append(t.Faults, fault)
		}
	}))
	if isNew {
		b.alert("is narrower, since this file is missing or damaged: " + path.Join(folderName, b.id, t.ID, fault.File))
		b.sweeping.postpone(mendInterval)
	}
	return err
}

// expire first reads each base that older ones give way to.
func (b *branch) expire(ctx context.Context) error {
	begins := latest(db.HistoryBegins(time.Now(), b.policy().Days), b.snapshot().Floor)
	planned := b.snapshot()
	successors := planned.expire(begins)
	for id, base := range successors {
		if err := b.archive.checkBase(ctx, place{b.id, id}, base); isFault(err) {
			return b.recordFault(*planned.find(id), Fault{File: base.Name})
		} else if err != nil {
			return err
		}
	}
	err := b.unlessRead(func() error {
		if len(successors) == 0 && len(planned.Expired) == 0 {
			return nil
		}
		before := b.snapshot()
		err := b.change(func(r *Record) { r.expire(begins) })
		after := b.snapshot()
		for _, t := range before.Timelines {
			for _, base := range t.Bases {
				if now := after.find(t.ID); base.Store == "" && (now == nil || !slices.ContainsFunc(now.Bases, func(b Base) bool { return b.Name == base.Name })) {
					err = errors.Join(err, os.RemoveAll(b.path(t.ID, base.Name)))
				}
			}
		}
		return err
	})
	return errors.Join(err, b.deleteExpired(ctx))
}

// deleteExpired removes from the store what the record no longer names. The store's record forgets it first.
func (b *branch) deleteExpired(ctx context.Context) error {
	if err := b.uploading.await(ctx, b.storeRecord); err != nil && b.Stores.Folder() == "" { // A full folder takes no record.
		return err
	}
	for _, id := range b.snapshot().Expired {
		if err := errors.Join(b.archive.purge(ctx, place{b.id, id}), os.RemoveAll(b.path(id))); err != nil {
			return err
		}
		_ = b.change(func(r *Record) {
			r.Expired = slices.DeleteFunc(r.Expired, func(other string) bool { return other == id })
		}) // It would be repeated.
	}
	// A base that is being written is in no record yet.
	if !b.basing.turn.TryAcquire(1) {
		b.sweeping.postpone(mendInterval)
		return nil
	}
	defer b.basing.turn.Release(1)
	for _, t := range b.snapshot().Timelines {
		if _, waits := t.newestBase(Base.awaitsUpload); waits {
			continue
		}
		err := b.archive.delete(ctx, b.place(t), func(name string) bool {
			s, isWAL := segmentOf(name)
			_, isKnown := t.findBase(name)
			return isWAL && s < t.First || strings.HasPrefix(name, basePrefix) && !isKnown
		})
		if err != nil {
			return err
		}
	}
	return nil
}
