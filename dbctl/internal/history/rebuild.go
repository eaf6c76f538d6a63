package history

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// ErrIncomplete says that the store has lost the way to a branch's last moments.
var ErrIncomplete = errors.New("the branch's history is incomplete")

// merge takes over the timelines of a host that was lost, which the store's record has and this one lacks.
func (b *branch) merge(ctx context.Context) error {
	if b.snapshot().Merged {
		return nil
	}
	stored, err := b.archive.getRecord(ctx, b.id)
	if err != nil {
		return err
	}
	own := b.snapshot()
	others := slices.DeleteFunc(stored.Timelines, func(t Timeline) bool { return own.find(t.ID) != nil })
	for i := range others {
		others[i].Inherited = true
		if err := b.closeAsStored(ctx, &others[i]); err != nil {
			return err
		}
	}
	return b.change(func(r *Record) {
		if !r.Merged {
			r.Timelines, r.Expired, r.Floor, r.Merged = append(others, r.Timelines...), append(r.Expired, stored.Expired...), stored.Floor, true
		}
	})
}

// closeAsStored ends a timeline with its last file, since the record is written less often than the WAL.
func (b *branch) closeAsStored(ctx context.Context, t *Timeline) error {
	if t.Closed {
		return nil
	}
	files, err := b.archive.list(ctx, b.place(*t))
	if err != nil {
		return err
	}
	end := t.storedEnd()
	for name := range files {
		if s, isWAL := segmentOf(name); isWAL {
			end = max(end, (s + 1).Start())
		}
	}
	defer t.closeAtStored()
	if end == t.First.Start() {
		return nil
	}
	last := (end - 1).Segment()
	_, found, err := b.getSegment(ctx, *t, last)
	if isFault(err) {
		fault := Fault{File: t.fileOf(last), Segment: last}
		fault.Until, err = b.untilBefore(ctx, *t, last)
		t.Stored, t.TailBytes, t.Faults = end, 0, append(t.Faults, fault)
		t.ArchivedUntil = latest(t.ArchivedUntil, fault.Until.Add(time.Microsecond))
		return err
	} else if err != nil {
		return err
	}
	// Past what was promised, a hole is where the host was cut off.
	t.Stored, t.TailBytes = max(t.Stored, found.Promised), 0
	until, err := b.untilBefore(ctx, *t, t.Stored.Segment())
	for s := t.Stored.Segment(); err == nil && s <= last && t.Stored.Segment() == s && files[t.fileOf(s)]; s++ {
		if _, found, err = b.getSegment(ctx, *t, s); isFault(err) {
			t.Stored, until, err = (s + 1).Start(), until.Add(time.Microsecond), nil // A restore records the fault.
		} else if t.Stored, until = found.Through, latest(until, found.until()); found.Through.Segment() == s {
			t.TailBytes = 1
			break
		}
	}
	t.ArchivedUntil = latest(t.ArchivedUntil, until)
	return err
}

// Stored describes the history that the store has of a branch.
type Stored struct {
	// Until is a moment before which it has every commit, unless files are lost.
	Until time.Time
	// Since is when its last content took the place of any other.
	Since time.Time
	// PostgresVersion is the major version that it needs.
	PostgresVersion int
	// Unusable says why this host cannot restore it.
	Unusable error
}

// Stored returns nil if the store has no history of the branch. Run must not be under way.
func (k *Keeper) Stored(ctx context.Context, branchID string) (*Stored, error) {
	b := k.find(branchID)
	if b == nil {
		return nil, nil
	}
	// Since an earlier run of the restore, the operator may have mended files or given another store.
	b.remember(func(r *Record) {
		r.Timelines, r.Merged = slices.DeleteFunc(r.Timelines, func(t Timeline) bool { return t.Inherited }), false
	})
	if err := b.merge(ctx); isFault(err) {
		return &Stored{Until: time.Now(), Unusable: err}, nil
	} else if err != nil {
		return nil, err
	}
	// The host's own record can outlast the server's folder.
	if open := b.snapshot().open(); open != nil && b.Servers.DataDirOf(b.policy().ServerID, open.Folder) == "" {
		if err := b.change(onTimeline(open.ID, (*Timeline).closeAtStored)); err != nil {
			return nil, err
		}
	}
	r := b.snapshot().inStore()
	if !slices.ContainsFunc(r.Timelines, func(t Timeline) bool { return len(t.Bases) > 0 && t.ArchivedUntil.After(t.StartedAt) }) {
		return nil, nil
	}
	last := r.Timelines[len(r.Timelines)-1]
	_, unusable := b.toolsFor(last)
	return &Stored{Until: latest(last.ArchivedUntil, last.StartedAt), Since: last.StartedAt, PostgresVersion: last.Major, Unusable: unusable}, nil
}

// RestoreLast fills a draft with all that Stored has found, and starts it. It returns the moment that this reaches.
func (k *Keeper) RestoreLast(ctx context.Context, draft *host.Draft, branchID string, allowLoss bool) (_ Restored, until time.Time, err error) {
	b := k.find(branchID)
	if b == nil || len(b.snapshot().Timelines) == 0 {
		return Restored{}, until, fmt.Errorf("%w: it has none", ErrIncomplete)
	}
	for {
		r := b.snapshot().inStore()
		last, before := r.Timelines[len(r.Timelines)-1], until
		until = archivedUntil(r)
		isWhole := until.Equal(last.EndedAt) && until.After(last.StartedAt)
		switch {
		case until.IsZero() || until.Equal(before):
			return Restored{}, until, fmt.Errorf("%w: no moment of it can be reached", ErrIncomplete)
		case !isWhole && !allowLoss:
			return Restored{}, until, fmt.Errorf("%w: it can be restored up to %s, but %s", ErrIncomplete, clock(until), whatIsLost(r))
		}
		// A timeline that was replaced holds later commits that no client has made.
		toEnd := isWhole && last.EndedAt.Equal(last.ArchivedUntil)
		req := Request{BranchID: b.id, Moment: jobs.Moment{At: until}, InPlace: true}
		restored, err := restore{branch: b, Request: req, draft: draft, fromStore: true, toEnd: toEnd}.run(ctx)
		if errors.Is(err, hosting.ErrOutsideHistory) {
			continue
		}
		if restored.Cause = db.Restore; err == nil && toEnd {
			until = latest(until, restored.lastCommit)
			restored.fork.At = until
			err = b.change(onTimeline(last.ID, func(t *Timeline) { t.EndedAt, t.ArchivedUntil = until, until }))
		}
		return restored, until, err
	}
}

func whatIsLost(r Record) string {
	for _, t := range slices.Backward(r.Timelines) {
		if n := len(t.Faults); n > 0 {
			return fmt.Sprintf("%s/%s/%s/%s is missing or damaged", folderName, r.BranchID, t.ID, t.Faults[n-1].File)
		}
	}
	return fmt.Sprintf("the store lacks a base backup or the first WAL of what began at %s", clock(r.Timelines[len(r.Timelines)-1].StartedAt))
}
