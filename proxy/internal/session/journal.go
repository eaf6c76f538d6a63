package session

import (
	"bytes"

	"axiomdb/proxy/internal/sqlscan"
)

// A statement is judged by the hazards that the pool knows, and anyone may have changed the database's code since
// it learned them. So a backend keeps the statements that it has run until the pool has found those hazards current.

const (
	maxJournalSize  = 128 << 10
	keptJournalSize = 4 << 10
)

// journal holds the statements that a backend has run since it was last checked.
type journal struct {
	used       bool
	hazards    *sqlscan.Hazards // that judged the first
	texts      []byte           // each ends in a zero byte
	shapes     map[uint64]struct{}
	incomplete bool
	urgent     bool // its client must not go on before the check
}

// record adds SQL that is about to run, unless it differs only in its values from what is there.
func record[Text string | []byte](m *Machine, text Text, effects *sqlscan.Effects) {
	j := &m.backend.journal
	if !j.used {
		j.used, j.hazards = true, m.hazards
	}
	if _, has := j.shapes[effects.Shape]; has || j.incomplete {
		return
	}
	if j.incomplete = len(j.texts)+len(text) >= maxJournalSize; j.incomplete {
		return
	}
	if j.shapes == nil {
		j.shapes = map[uint64]struct{}{}
	}
	j.texts, j.shapes[effects.Shape] = append(append(j.texts, text...), 0), struct{}{}
	j.urgent = j.urgent || len(j.texts) > maxJournalSize/2
}

func (m *Machine) recordStatement(s *statement) {
	switch {
	case s.tooLarge:
		m.recordUnknown()
	case s.name == "":
		record(m, untilZero(s.unnamedBody), &s.effects)
	default:
		record(m, s.text.Value(), &s.effects)
	}
}

func (m *Machine) recordUnknown() {
	m.backend.journal.incomplete = true
	record(m, "", &sqlscan.Effects{})
}

// NeedsCheck reports whether not even the backend's last client may use it before Check.
func (b *Backend) NeedsCheck() bool { return b.journal.urgent }

// Unchecked reports whether the backend may hold state that stale hazards have hidden.
func (b *Backend) Unchecked() bool { return b.journal.used }

// Doubted reports whether the backend must go back to its last client to be inspected, or else be cleaned.
func (b *Backend) Doubted() bool { return b.doubt != nil }

// Check takes hazards that were found current after the backend's last statement.
// If its statements were judged by others, or with anyway, it becomes Doubted.
func (b *Backend) Check(current *sqlscan.Hazards, anyway bool) {
	j := b.journal
	if b.journal = (journal{}); cap(j.texts) <= keptJournalSize {
		clear(j.shapes)
		b.journal.texts, b.journal.shapes = j.texts[:0], j.shapes
	}
	if j.hazards == current && !anyway {
		return
	}
	// Code that has come and gone meanwhile may have left something too.
	b.doubt = &sqlscan.Effects{Flags: sqlscan.Unknown}
	for text := range bytes.SplitSeq(j.texts, []byte{0}) {
		effects := current.Scan(text)
		b.doubt.Add(&effects)
	}
	possible := b.doubt
	if j.incomplete {
		// Pinning for what the database could do before would pin every bulk load at every migration.
		possible = current.All()
		b.doubt.Flags |= possible.Flags &^ j.hazards.All().Flags
	}
	if b.doubt.Flags&sqlscan.Opaque != 0 {
		b.doubt.Flags |= sqlscan.UnknownSetting
	}
	b.Unreliable = b.Unreliable || (possible.Flags|b.doubt.Flags)&sqlscan.Unmovable != 0
	b.placeholders.addAll(b.doubt, b.lastClient)
	b.placeholders.addAll(possible, b.lastClient)
}
