package branches

import (
	"context"
	"fmt"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// clockTolerance is how far a client's idea of now may be ahead of the catalog's.
const clockTolerance = 5 * time.Second

// MomentRequest names a moment of a branch's history, in one of two ways.
type MomentRequest struct {
	At          *time.Time `json:"at"`
	BeforeEvent *string    `json:"before_event"`
}

// field returns the field that names the moment, which is empty if none does.
func (r MomentRequest) field() (string, error) {
	switch {
	case r.At != nil && r.BeforeEvent != nil:
		return "", fault.Invalid("before_event", "give at or before_event, not both")
	case r.At != nil:
		return "at", nil
	case r.BeforeEvent != nil:
		return "before_event", nil
	}
	return "", nil
}

// findMoment returns a moment that source's history reaches, or nil if the request names none.
func (r MomentRequest) findMoment(ctx context.Context, tx catalog.Tx, a access.Grant, source db.Branch) (*jobs.Moment, error) {
	field, err := r.field()
	if field == "" {
		return nil, err
	}
	now, err := tx.Now(ctx)
	if err != nil {
		return nil, fmt.Errorf("read clock: %w", err)
	}
	history, err := readHistory(ctx, tx.Queries, a.Project, source)
	if err != nil {
		return nil, err
	}
	if len(history.spans) == 0 {
		return nil, fault.New(fault.OutsideHistory, "branch %s %s", source.Slug, whyNoHistory(a.Project, source)).At(field)
	}
	var moment jobs.Moment
	if r.At != nil {
		if moment.At = r.At.UTC().Truncate(time.Microsecond); moment.At.After(now) && moment.At.Sub(now) <= clockTolerance {
			moment.At = now.UTC()
		}
	} else {
		event, err := tx.GetHistoryEvent(ctx, source.ID, *r.BeforeEvent)
		if catalog.IsNotFound(err) {
			return nil, fault.New(fault.NotFound, "the history of branch %s has no event %s: GET /v1/branches/%s/history/events lists its events",
				source.Slug, fault.Quote(*r.BeforeEvent), source.ID).At(field)
		}
		if err != nil {
			return nil, fmt.Errorf("read history event: %w", err)
		}
		moment = jobs.Moment{At: event.At.UTC(), BeforeLSN: event.Lsn}
	}
	// An event has happened, whatever the clock of its host said.
	if inFuture := r.At != nil && moment.At.After(now); inFuture || !history.spans.Has(moment.At) {
		return nil, history.refuse(source, moment.At).At(field)
	}
	return &moment, nil
}

func whyNoHistory(project db.Project, branch db.Branch) string {
	lacksWish := !branch.Protected && !branch.WantsHistory
	switch {
	case project.HistoryDays == 0 && lacksWish:
		return "keeps no history: to keep it from now on, set the project's history_days above 0, and the branch's history to true"
	case project.HistoryDays == 0:
		return "keeps no history: to keep it from now on, set the project's history_days above 0"
	case lacksWish:
		return "keeps no history: to keep it from now on, set the branch's history to true"
	}
	return "has no history yet: it begins when the branch's host has taken a base backup"
}

// refuse explains why a history that is not empty does not reach a moment.
func (h History) refuse(branch db.Branch, at time.Time) *fault.Error {
	text := func(t time.Time) string { return t.Format(time.RFC3339Nano) }
	refusal := fault.New(fault.OutsideHistory, "%s is outside the history of branch %s, which reaches from %s to %s",
		text(at), branch.Slug, text(*h.EarliestAt), text(*h.LatestAt))
	for _, gap := range h.Gaps {
		if at.After(gap.From) && at.Before(gap.Until) {
			refusal.Message += fmt.Sprintf(" but has a gap between %s and %s", text(gap.From), text(gap.Until))
		}
	}
	refusal.Message += ": choose a moment that it holds"
	refusal.EarliestAt, refusal.LatestAt = h.EarliestAt, h.LatestAt
	return refusal
}
