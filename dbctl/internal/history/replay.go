package history

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"

	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/pg/wal"
)

// fetch puts a timeline's WAL into the draft, from a segment up to a position. It returns the first segment that it has not got.
func (r restore) fetch(ctx context.Context, t Timeline, first wal.Segment, upTo wal.LSN) (wal.Segment, error) {
	failures := make([]error, (upTo-1).Segment()+1-first)
	var group errgroup.Group
	group.SetLimit(parallelTransfers)
	for i := range failures {
		group.Go(func() error {
			failures[i] = r.fetchSegment(ctx, t, first+wal.Segment(i), upTo)
			return nil
		})
	}
	_ = group.Wait() // The failures are kept apart.
	for i, err := range failures {
		if err != nil {
			return first + wal.Segment(i), err
		}
	}
	return first + wal.Segment(len(failures)), nil
}

func (r restore) fetchSegment(ctx context.Context, t Timeline, s wal.Segment, upTo wal.LSN) (err error) {
	to := wal.DirIn(r.draft.DataDir(), t.Number)
	if to.Has(s) && t.ID == r.timelines[0].ID { // A clone has brought it.
		return nil
	}
	content := make([]byte, wal.SegmentBytes)
	if r.fromStore || t.Closed || r.walOf(t).Read(s, content) != nil {
		if now := r.snapshot().find(t.ID); now != nil { // The server may have removed it just after it was stored.
			t = *now
		}
		if content, _, err = r.getSegment(ctx, t, s); err != nil {
			return err
		}
	}
	clear(content[min(upTo-s.Start(), wal.SegmentBytes):])
	if err := diskspace.Check(r.Dir); err != nil {
		return err
	}
	return os.WriteFile(to.File(s), content, 0o600)
}

// explain turns the failure to get a segment into errFaultFound, if the store has lost it.
func (r restore) explain(ctx context.Context, t Timeline, s wal.Segment, err error) error {
	now := r.snapshot().find(t.ID)
	switch {
	case !isFault(err):
		return err
	case now == nil || s.Start() >= now.storedEnd(): // It was never stored, and the next look records the gap.
		return errFaultFound
	}
	return errors.Join(errFaultFound, r.recordFaultInWAL(ctx, *now, s))
}

// stop is where a replay ends.
type stop struct {
	// before is the first commit that is not wanted. Without one, all of the WAL is replayed.
	before wal.LSN
	last   wal.Commit // the last that is wanted, if any was seen
}

// findStop fetches the last timeline's WAL until it holds a commit after the moment, or ends. PostgreSQL could find that commit
// by its time, but it fails if there is none. And without a target it would take a missing file for the end.
func (r restore) findStop(ctx context.Context, t Timeline, from wal.LSN, end position) (found stop, err error) {
	dir := wal.DirIn(r.draft.DataDir(), t.Number)
	for _, fault := range t.Faults {
		if fault.Segment >= from.Segment() { // The route was chosen since the moment needs none of that.
			end.end = min(end.end, fault.Segment.Start())
		}
	}
	scan := func(from, to wal.LSN) error {
		err := dir.Commits(ctx, r.tools, from, to, func(c wal.Commit) bool {
			if !r.toEnd && (c.At.After(r.At) && r.BeforeLSN == 0 || r.BeforeLSN != 0 && c.LSN >= wal.LSN(r.BeforeLSN)) {
				found.before = c.LSN
			} else {
				found.last = c
			}
			return found.before == 0
		})
		if errors.Is(err, wal.ErrBroken) && to > end.sure {
			return nil
		}
		return err
	}
	// A commit that spans two batches is in neither. So a last scan goes over the seam again, from the commit before it.
	var beforeSeam wal.LSN
	for fetched := from; fetched < end.end; {
		upTo := min(end.end, (fetched.Segment() + batchSegments).Start())
		missing, failure := r.fetch(ctx, t, fetched.Segment(), upTo)
		beforeSeam = found.last.LSN
		switch err := scan(fetched, min(upTo, missing.Start(), end.sure)); {
		case err != nil:
			return found, err
		case found.before != 0:
			end.end = min(upTo, missing.Start())
		case failure != nil:
			return found, r.explain(ctx, t, missing, failure)
		}
		fetched = upTo
	}
	found = stop{}
	if err := scan(max(from, beforeSeam), end.end); err != nil {
		return found, err
	}
	if r.BeforeLSN != 0 && found.before != wal.LSN(r.BeforeLSN) {
		return found, fmt.Errorf("that event %w", hosting.ErrOutsideHistory)
	}
	return found, nil
}

// replay starts the draft, which recovers before it takes logins.
func (r restore) replay(ctx context.Context, t Timeline, stop stop) (restored Restored, err error) {
	dataDir := r.draft.DataDir()
	walDir := wal.DirIn(dataDir, t.Number).Path
	options := []postmaster.Option{
		{Name: "restore_command", Value: "exit 1"}, // All of the WAL is in place.
		{Name: "hot_standby", Value: "off"},
		{Name: "recovery_target_timeline", Value: fmt.Sprint(t.Number)},
	}
	if stop.before != 0 {
		options = append(options, postmaster.Option{Name: "recovery_target_lsn", Value: stop.before.String()},
			postmaster.Option{Name: "recovery_target_inclusive", Value: "off"}, postmaster.Option{Name: "recovery_target_action", Value: "promote"})
	}
	if t.Ancestry != "" {
		err = os.WriteFile(filepath.Join(walDir, wal.HistoryName(t.Number)), []byte(t.Ancestry), 0o600)
	}
	// As root, a data directory that is ours gets all its files handed to PostgreSQL's user.
	if err := errors.Join(err, os.WriteFile(filepath.Join(dataDir, "recovery.signal"), nil, 0o600), os.Chown(dataDir, os.Geteuid(), -1)); err != nil {
		return restored, err
	}
	admin, err := r.draft.Start(ctx, options...)
	if err != nil {
		return restored, fmt.Errorf("replay the WAL: %w", err)
	}
	getState := admin.WALState
	if r.InPlace {
		getState = admin.KeepWAL
	}
	state, err := getState(ctx)
	if err != nil {
		return restored, err
	}
	ancestry, err := os.ReadFile(filepath.Join(walDir, wal.HistoryName(state.Timeline)))
	if err != nil {
		return restored, err
	}
	// Its last line is the parent, where the new timeline left it, and why.
	lines := strings.Split(strings.TrimSpace(string(ancestry)), "\n")
	var parent uint32
	var position string
	_, _ = fmt.Sscan(lines[len(lines)-1], &parent, &position) // What it cannot read fails the check below.
	reached, _ := wal.ParseLSN(position)
	if reached == 0 || reached <= stop.last.LSN || parent != t.Number {
		return restored, fmt.Errorf("the replay of the WAL has ended early, at %s", reached)
	}
	if restored.lastCommit = stop.last.At; r.InPlace {
		restored.fork, restored.first = &Fork{t.ID, r.At}, reached.Segment()
	}
	return restored, nil
}
