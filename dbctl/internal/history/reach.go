package history

import (
	"cmp"
	"slices"
	"time"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/pg/wal"
)

// reach is what the WAL leads to from a base that is whole at a moment, and needs the segments since first.
func (t Timeline) reach(at time.Time, first wal.Segment) db.Span {
	span := db.Span{From: latest(at, t.StartedAt.Add(time.Microsecond))}
	if !t.EndedAt.IsZero() {
		span.Until = &t.EndedAt
	}
	for _, fault := range t.Faults {
		if fault.Segment >= first && (span.Until == nil || fault.Until.Before(*span.Until)) {
			span.Until = &fault.Until
		}
	}
	return span
}

// parentOf reports whether a timeline can begin with its parent. That must then have every segment up to the fork,
// also those after its last commit, and needs no later one. The faults of the result say so.
func (r Record) parentOf(t Timeline) (Timeline, bool) {
	if t.Fork == nil || r.find(t.Fork.Parent) == nil {
		return Timeline{}, false
	}
	parent := *r.find(t.Fork.Parent)
	parent.Faults = slices.DeleteFunc(slices.Clone(parent.Faults), func(f Fault) bool { return f.Segment >= t.First })
	for i := range parent.Faults {
		parent.Faults[i].Until = time.Time{}
	}
	return parent, (!parent.Closed || parent.Stored >= t.First.Start()) && r.spansOf(parent).Has(t.Fork.At)
}

func (r Record) isForked(t Timeline) bool {
	_, is := r.parentOf(t)
	return is
}

func (r Record) spansOf(t Timeline) (spans db.Spans) {
	if r.isForked(t) {
		spans = append(spans, t.reach(t.StartedAt, t.First))
	}
	for _, base := range t.Bases {
		if !t.hasFault(base.Name) {
			spans = append(spans, t.reach(base.At, base.Start.Segment()))
		}
	}
	return joined(spans)
}

func (r Record) spans() (spans db.Spans) {
	for _, t := range r.Timelines {
		spans = append(spans, r.spansOf(t)...)
	}
	return joined(spans).Since(r.Floor)
}

// joined drops the empty spans, and makes one of those that touch.
func joined(spans db.Spans) db.Spans {
	slices.SortFunc(spans, func(a, b db.Span) int { return a.From.Compare(b.From) })
	result := db.Spans{}
	for _, span := range spans {
		switch last := len(result) - 1; {
		case span.Until != nil && span.Until.Before(span.From):
		case last < 0 || result[last].Until != nil && span.From.Sub(*result[last].Until) > time.Microsecond:
			result = append(result, span)
		case result[last].Until != nil && (span.Until == nil || span.Until.After(*result[last].Until)):
			result[last].Until = span.Until
		}
	}
	return result
}

// route is a way to a moment: a base of the first timeline, and the WAL of each up to where the next begins.
type route struct {
	base      Base
	timelines []Timeline
}

// preference orders routes by their bases. The greatest is taken.
type preference func(Base) int64

// quickest takes unpacking a byte of data to cost what replaying one of WAL does. A clone has no DataBytes.
func quickest(b Base) int64 { return int64(b.Start) - b.DataBytes }

func newest(b Base) int64 { return int64(b.Start) }

func (r Record) routeTo(at time.Time, prefer preference) (route, bool) {
	for _, t := range r.Timelines {
		if !at.Before(r.Floor) && r.spansOf(t).Has(at) {
			return r.routeIn(t, at, prefer), true
		}
	}
	return route{}, false
}

// routeIn needs a moment that the timeline's spans have.
func (r Record) routeIn(t Timeline, at time.Time, prefer preference) route {
	var routes []route
	for _, base := range t.Bases {
		if !t.hasFault(base.Name) && t.reach(base.At, base.Start.Segment()).Has(at) {
			routes = append(routes, route{base, []Timeline{t}})
		}
	}
	if parent, isForked := r.parentOf(t); isForked && t.reach(t.StartedAt, t.First).Has(at) {
		way := r.routeIn(parent, t.Fork.At, prefer)
		routes = append(routes, route{way.base, append(way.timelines, t)})
	}
	return slices.MaxFunc(routes, func(a, b route) int { return cmp.Compare(prefer(a.base), prefer(b.base)) })
}
