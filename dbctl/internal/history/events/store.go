package events

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"axiomdb/internal/names"
	"axiomdb/internal/pg/wal"
)

const (
	maxPerTransaction = 100
	maxPerTable       = 1000 // and kind
	// maxPerBranch is also how many wait while the catalog is down.
	maxPerBranch = 10_000

	// Pruning follows new events after the first interval, and runs without any after the second.
	busyPruneInterval = time.Minute
	idlePruneInterval = time.Hour

	catalogTimeout = 5 * time.Second
)

type eventKind string

const (
	deleteEvent   eventKind = "delete"
	updateEvent   eventKind = "update"
	truncateEvent eventKind = "truncate"
	dropEvent     eventKind = "drop"
)

// event is as AddHistoryEvents reads it.
type event struct {
	ID    string    `json:"id"`
	At    time.Time `json:"at"`
	LSN   int64     `json:"lsn"`
	Kind  eventKind `json:"kind"`
	Table string    `json:"table,omitempty"`
	Rows  *int64    `json:"rows,omitempty"`
}

// report keeps the largest of a commit's events.
func (p *pass) report(r wal.Record, found []finding) {
	commit, err := r.Commit()
	if err != nil {
		p.fail(err)
		return
	}
	rows := func(f finding) int64 { return *cmp.Or(f.rows, new(int64)) }
	slices.SortFunc(found, func(a, b finding) int {
		return cmp.Or(cmp.Compare(rows(b), rows(a)), cmp.Compare(a.table, b.table), cmp.Compare(a.kind, b.kind))
	})
	for _, f := range found[:min(len(found), maxPerTransaction)] {
		// The id has the oid, since the name may have changed when this commit is read again.
		id := names.HistoryEventID.From(p.config.BranchID, commit.At.UnixMicro(), commit.LSN, f.table, f.kind)
		e := event{ID: id, At: commit.At, LSN: int64(commit.LSN), Kind: f.kind, Rows: f.rows}
		if p.isTable(f.table) {
			e.Table = p.Relations[f.table].Name
		}
		p.Unrecorded = append(p.Unrecorded, e)
	}
	p.Unrecorded = p.Unrecorded[max(len(p.Unrecorded)-maxPerBranch, 0):]
}

func (f *Follower) record(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, catalogTimeout)
	defer cancel()
	pruneInterval := idlePruneInterval
	if len(f.state.Unrecorded) > 0 {
		events, err := json.Marshal(f.state.Unrecorded)
		if err == nil {
			err = f.config.DB.AddHistoryEvents(ctx, events, f.config.BranchID)
		}
		if err != nil {
			return fmt.Errorf("record them: %w", err)
		}
		f.state.Unrecorded, pruneInterval = nil, busyPruneInterval
	}
	if time.Since(f.prunedAt) < pruneInterval {
		return nil
	}
	f.prunedAt = time.Now()
	err := f.config.DB.PruneHistoryEvents(ctx, f.config.BranchID, maxPerTable, maxPerBranch)
	if err != nil {
		return fmt.Errorf("remove old ones: %w", err)
	}
	return nil
}
