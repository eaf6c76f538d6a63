package branches

import (
	"context"
	"fmt"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/input"
	"axiomdb/control/internal/paging"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

// History tells which moments a branch can go back to.
type History struct {
	Days          int           `json:"days"`
	EarliestAt    *time.Time    `json:"earliest_at"`
	LatestAt      *time.Time    `json:"latest_at"`
	ArchivedUntil *time.Time    `json:"archived_until"`
	VerifiedAt    *time.Time    `json:"verified_at"`
	Bytes         int64         `json:"bytes"`
	Gaps          []Gap         `json:"gaps"`
	Replacements  []Replacement `json:"replacements"`
	Problem       *string       `json:"problem"`

	spans db.Spans
}

// Gap is a time that cannot be reached, though both of its ends can.
type Gap struct {
	From  time.Time `json:"from"`
	Until time.Time `json:"until"`
}

// Replacement is a rewind, reset or restore.
type Replacement struct {
	Kind db.ReplacementKind `json:"kind"`
	At   time.Time          `json:"at"`
	To   *time.Time         `json:"to"`
}

// HistoryEvent is what a committed transaction did to one table.
type HistoryEvent struct {
	ID    string    `json:"id"`
	At    time.Time `json:"at"`
	Kind  string    `json:"kind"`
	Table *string   `json:"table"`
	Rows  *int64    `json:"rows"`
}

// GetHistory reads what the branch's host has reported, so it wakes no server.
func (s *Service) GetHistory(ctx context.Context, c access.Caller, id string) (History, error) {
	a, err := s.Guard.OpenBranch(ctx, c, id, access.ReadHistory)
	if err != nil {
		return History{}, err
	}
	history, err := readHistory(ctx, s.Queries, a.Project, a.Branch)
	history.Problem = a.RedactFailure(history.Problem)
	return history, err
}

// ListHistoryEvents returns the events that can still be undone, newest first.
func (s *Service) ListHistoryEvents(ctx context.Context, c access.Caller, id string, request paging.Request) (page paging.Page[HistoryEvent], err error) {
	a, err := s.Guard.OpenBranch(ctx, c, id, access.ReadHistoryEvents)
	if err != nil {
		return page, err
	}
	history, err := readHistory(ctx, s.Queries, a.Project, a.Branch)
	if err != nil {
		return page, err
	}
	p, err := s.Cursors.NewTimePager("history/"+id, request)
	if err != nil {
		return page, err
	}
	query := db.ListHistoryEventsParams{BranchID: id, BeforeAt: p.BeforeAt, BeforeID: p.BeforeID, RowLimit: p.RowLimit()}
	for _, span := range history.spans {
		query.Froms, query.Untils = append(query.Froms, span.From), append(query.Untils, input.Or(span.Until, *history.LatestAt))
	}
	rows, err := s.Queries.ListHistoryEvents(ctx, query)
	if err != nil {
		return page, fmt.Errorf("list history events of %s: %w", id, err)
	}
	return paging.PageByTime(p, rows, func(row db.HistoryEvent) (HistoryEvent, time.Time, string) {
		return HistoryEvent{ID: row.ID, At: row.At, Kind: row.Kind, Table: row.TableName, Rows: row.RowCount}, row.At, row.ID
	}), nil
}

// readHistory leaves out what has expired or been turned off, which the host may not have removed yet.
func readHistory(ctx context.Context, queries *db.Queries, project db.Project, branch db.Branch) (History, error) {
	h := History{Gaps: []Gap{}, Replacements: []Replacement{}}
	if err := requireDedicated(branch); err != nil || branch.Status == catalog.Deleted {
		return h, err
	}
	if h.Days = db.HistoryDays(project.HistoryDays, branch.Protected, branch.WantsHistory); h.Days == 0 {
		return h, nil
	}
	row, err := queries.GetHistory(ctx, branch.ID)
	if catalog.IsNotFound(err) {
		return h, nil
	}
	if err != nil {
		return h, fmt.Errorf("read history of %s: %w", branch.ID, err)
	}
	begins := db.HistoryBegins(row.Now, h.Days)
	h.spans, h.ArchivedUntil, h.VerifiedAt, h.Bytes = row.Spans.Since(begins), row.ArchivedUntil, row.VerifiedAt, row.Bytes
	if row.CaughtUp && h.ArchivedUntil != nil && row.HistoryCheckedAt != nil && row.HistoryCheckedAt.After(*h.ArchivedUntil) {
		h.ArchivedUntil = row.HistoryCheckedAt
	}
	if row.Problem != "" {
		h.Problem = &row.Problem
	}
	for i, span := range h.spans {
		if i == 0 {
			h.EarliestAt = new(span.From.UTC())
		} else {
			h.Gaps = append(h.Gaps, Gap{From: *h.LatestAt, Until: span.From.UTC()})
		}
		h.LatestAt = new(input.Or(span.Until, row.Now).UTC())
	}
	for _, replacement := range row.Replacements {
		if !replacement.At.Before(begins) {
			h.Replacements = append(h.Replacements, Replacement(replacement))
		}
	}
	return h, nil
}

func requireDedicated(branch db.Branch) error {
	if branch.Hosting == db.Dedicated {
		return nil
	}
	return fault.New(fault.NeedsDedicatedHosting,
		"branch %s is on a shared cluster, and only a branch with dedicated hosting has history: to go back, restore one of its backups", branch.Slug)
}

// keepsHistory is the API's history field. For a child it is the setting, which takes effect only while the project's history_days is above 0.
func keepsHistory(project db.Project, branch db.Branch) bool {
	if branch.Protected {
		return branch.Hosting == db.Dedicated && project.HistoryDays > 0
	}
	return branch.WantsHistory
}

// setHistory returns a.Branch with history turned on or off. nil leaves it as it is.
func setHistory(ctx context.Context, tx catalog.Tx, a access.Grant, wanted *bool, renames bool) (db.Branch, error) {
	if wanted == nil || *wanted == keepsHistory(a.Project, a.Branch) {
		return a.Branch, nil
	}
	if err := requireDedicated(a.Branch); err != nil {
		return a.Branch, err
	}
	switch {
	case a.Branch.Protected:
		return a.Branch, fault.Invalid("history", "main keeps history whenever its project does: set the project's history_days, where 0 is off")
	case renames:
		return a.Branch, fault.Invalid("history", "slug and history cannot change together, since a rename can fail alone: send two requests")
	case !*wanted:
		if err := a.Require(access.DiscardHistory); err != nil {
			return a.Branch, err
		}
	}
	if err := access.RequireActiveOrExpired(a.Branch, "told to keep or discard history"); err != nil {
		return a.Branch, err
	}
	changed, err := tx.SetWantsHistory(ctx, a.Branch.ID, *wanted)
	if err != nil {
		return a.Branch, fmt.Errorf("set history of %s: %w", a.Branch.ID, err)
	}
	return changed, a.Record(ctx, tx, audit.BranchChange(a.Branch, changed))
}
