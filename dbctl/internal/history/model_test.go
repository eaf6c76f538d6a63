package history

import (
	"fmt"
	"slices"
	"time"

	"pgregory.net/rapid"

	"axiomdb/internal/pg/wal"
)

func hour(n int) time.Time {
	return time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(n) * time.Hour)
}

// model is a record whose timelines each write one segment an hour.
type model struct {
	Record
	hours   int
	segment map[int]wal.Segment // by hour
}

func drawModel(t *rapid.T) model {
	m := model{segment: map[int]wal.Segment{}}
	oneIn := func(n int, what string) bool { return rapid.IntRange(1, n).Draw(t, what) == n }
	for i, count := 0, rapid.IntRange(1, 5).Draw(t, "timelines"); i < count; i++ {
		line := Timeline{ID: fmt.Sprint("t", i), StartedAt: hour(m.hours), First: 100}
		if i > 0 && !oneIn(3, "without a fork") {
			at := rapid.IntRange(1, m.hours).Draw(t, "fork")
			// A transaction that was under way can have written on after the moment.
			line.Fork, line.First = &Fork{m.timelineAt(at).ID, hour(at)}, m.segment[at]+wal.Segment(rapid.IntRange(1, 2).Draw(t, "ahead"))
		}
		length := rapid.IntRange(1, 8).Draw(t, "hours")
		for s := line.First; s < line.First+wal.Segment(length); s++ {
			m.hours++
			m.segment[m.hours] = s
			if oneIn(3, "base") {
				base := Base{Name: fmt.Sprint("base", m.hours), At: hour(m.hours), Start: s.Start(), Clone: oneIn(2, "clone")}
				if !base.Clone {
					base.Store, base.Bytes = "store", 10
				}
				if line.addBase(base); !base.Clone && oneIn(5, "bad base") {
					line.Faults = append(line.Faults, Fault{File: base.Name})
				}
			}
			if oneIn(10, "bad WAL") {
				line.Faults = append(line.Faults, Fault{File: line.fileOf(s), Segment: s, Until: hour(m.hours - 1)})
			}
			line.Stored, line.ArchivedUntil = (s + 1).Start(), hour(m.hours)
		}
		if i < count-1 {
			line.EndedAt, line.Closed = hour(m.hours), true
		}
		m.Timelines = append(m.Timelines, line)
	}
	return m
}

func (m model) timelineAt(n int) *Timeline {
	for i, t := range m.Timelines {
		if t.StartedAt.Before(hour(n)) && !t.ArchivedUntil.Before(hour(n)) {
			return &m.Timelines[i]
		}
	}
	return nil
}

// hasFilesFor walks back through the files, and knows nothing of spans.
func (m model) hasFilesFor(n int) bool {
	at := hour(n)
	for t, s := m.timelineAt(n), m.segment[n]; t != nil; s-- {
		if s < t.First {
			if t.Fork == nil {
				return false
			}
			t, at = m.find(t.Fork.Parent), t.Fork.At
			s++
			continue
		}
		if s.Start() >= t.Stored || t.hasFault(t.fileOf(s)) {
			return false
		}
		if slices.ContainsFunc(t.Bases, func(b Base) bool { return b.Start.Segment() == s && !b.At.After(at) && !t.hasFault(b.Name) }) {
			return true
		}
	}
	return false
}

func (m model) copied() model {
	m.Record = m.clone()
	return m
}

// mended is the model once every file has been put back.
func (m model) mended() model {
	m = m.copied()
	for i := range m.Timelines {
		m.Timelines[i].Faults = nil
	}
	return m
}
