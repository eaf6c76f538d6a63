package history

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/db"
)

// maxAlerts bounds those that wait while the catalog is down.
const maxAlerts = 20

// alert queues an alert. Its message completes "the history of branch X".
func (b *branch) alert(message string) {
	b.Logger.Warn("trouble with a branch's history", "branch_id", b.id, "trouble", message)
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.alerts) < maxAlerts {
		b.alerts = append(b.alerts, alerts.Alert{Kind: alerts.BackupFailed, ProjectID: new(b.record.ProjectID), BranchID: &b.id, Message: message})
	}
}

// reachable adds to the record's spans the last moment before each rewind, while the folder that it replaced is there.
func (b *branch) reachable(r Record) db.Spans {
	spans := r.spans()
	for _, t := range r.Timelines {
		if b.canUndo(r, t) {
			spans = append(spans, db.Span{From: t.StartedAt, Until: &t.StartedAt})
		}
	}
	return joined(spans)
}

func (b *branch) canUndo(r Record, t Timeline) bool {
	return t.Cause == db.Rewind && b.Servers.DataDirOf(r.ServerID, t.Replaced) != ""
}

// archivedUntil is the last moment that the store alone leads to, or zero.
func archivedUntil(r Record) time.Time {
	r = r.inStore()
	for i := range r.Timelines {
		r.Timelines[i].closeAtStored()
	}
	if spans := r.spans(); len(spans) > 0 {
		return *spans[len(spans)-1].Until
	}
	return time.Time{}
}

// report writes the catalog's row if it has changed, and then the alerts.
func (b *branch) report(ctx context.Context) error {
	b.reporting.Lock()
	defer b.reporting.Unlock()
	b.mu.Lock()
	r, caughtUp, waiting := b.record.clone(), b.caughtUp, slices.Clone(b.alerts)
	b.mu.Unlock()
	if r.Unwanted {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, catalog.Timeout)
	defer cancel()
	row := db.SaveHistoryParams{BranchID: b.id, Spans: b.reachable(r), Replacements: db.Replacements{}, Bytes: r.bytes(), Problem: catalog.Shorten(b.problem(r))}
	for _, t := range r.Timelines {
		if t.Cause != "" {
			row.Replacements = append(row.Replacements, db.Replacement{Kind: t.Cause, At: t.StartedAt, To: t.RewoundTo})
		}
	}
	until := archivedUntil(r)
	if !until.IsZero() {
		row.ArchivedUntil = &until
	}
	// The host's one row moves the time for all that have caught up.
	if row.CaughtUp = caughtUp && r.open() != nil && until.Equal(r.open().ArchivedUntil); row.CaughtUp && b.reported.CaughtUp {
		row.ArchivedUntil = b.reported.ArchivedUntil
	}
	if !reflect.DeepEqual(row, b.reported) {
		if err := b.DB.SaveHistory(ctx, row); err != nil {
			return err
		}
		b.reported = row
	}
	b.mu.Lock()
	if b.checkedAt = until; !row.CaughtUp {
		b.checkedAt = endOfTime()
	}
	b.mu.Unlock()
	return b.raise(ctx, waiting)
}

func (b *branch) raise(ctx context.Context, waiting []alerts.Alert) error {
	if len(waiting) == 0 {
		return nil
	}
	err := catalog.InTx(ctx, b.DB.Pool, func(tx catalog.Tx) error {
		branch, err := tx.GetBranch(ctx, b.id)
		for _, alert := range waiting {
			if alert.Message = catalog.Shorten(fmt.Sprintf("the history of branch %s %s", branch.Slug, alert.Message)); err == nil {
				err = alerts.Raise(ctx, tx, alert)
			}
		}
		return err
	})
	if err == nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.alerts = b.alerts[len(waiting):]
	}
	return err
}

// problem is for the project's team, who are not told of the operator's paths and hosts.
func (b *branch) problem(r Record) string {
	switch {
	case b.trouble(r) != "":
		return "new history does not reach the backup store in time: the operator's alert says why"
	case r.faults() > 0:
		return "a file is missing from the backup store or damaged, so some moments cannot be reached"
	case b.following.lastingFailure() != nil:
		return "the newest events could not be read"
	}
	return ""
}

// trouble says why the store is behind, if it is.
func (b *branch) trouble(r Record) string {
	for _, t := range []*task{&b.uploading, &b.basing, &b.looking} {
		if err := t.lastingFailure(); err != nil && !catalog.IsUnavailable(err) {
			return cluster.Redact(err)
		}
	}
	if t := r.open(); t != nil && time.Since(latest(t.ArchivedUntil, t.StartedAt, b.openedAt)) > longestLag {
		return "the store takes the WAL more slowly than it is written"
	}
	return ""
}

// Trouble says why history is not being stored, or returns "". One alert serves all of a host's branches, since they share the store.
func (k *Keeper) Trouble() string {
	count, exampleID, example := 0, "", ""
	for _, b := range k.all() {
		if trouble := b.trouble(b.snapshot()); trouble != "" && b.life.Err() == nil && b.policy().Days > 0 {
			count, exampleID, example = count+1, b.id, trouble
		}
	}
	if count == 0 {
		return ""
	}
	return catalog.Shorten(fmt.Sprintf("history does not reach the backup store, and waits on the host (branches: %d, such as %s): %s", count, exampleID, example))
}

// saveCheckedAt waits for each branch's first report, since its row may be from before a restart.
func (k *Keeper) saveCheckedAt(ctx context.Context) error {
	checkedAt := endOfTime()
	for _, b := range k.all() {
		b.mu.Lock()
		if b.checkedAt.Before(checkedAt) && b.days > 0 && !b.record.Unwanted {
			checkedAt = b.checkedAt
		}
		b.mu.Unlock()
	}
	if checkedAt.IsZero() || checkedAt.Equal(endOfTime()) {
		return nil
	}
	return k.DB.SaveHistoryCheckedAt(ctx, checkedAt, k.FolderID)
}
