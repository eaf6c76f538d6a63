package events

import "axiomdb/internal/pg/wal"

// firstUserOID is also the least number of a file that initdb has not made.
const firstUserOID = 16384

type relationKind string

const (
	table relationKind = "table"
	// A derived relation is rewritten as a table is, and has no events: a materialized view or a system catalog.
	derived    relationKind = "derived"
	toast      relationKind = "toast"
	toastIndex relationKind = "toast index"
	// index is also a sequence.
	index relationKind = "index"
)

type relation struct {
	Kind     relationKind `json:"kind"`
	Name     string       `json:"name,omitempty"`   // of a table, once the server has shown it
	Parent   oid          `json:"parent,omitempty"` // of a partition
	Unlogged bool         `json:"unlogged,omitempty"`
	// Rows are those in its own file.
	Rows int64 `json:"rows,omitempty"`
	// Exact says that Rows have been counted since the table was empty. Otherwise the count began with an estimate.
	Exact bool `json:"exact,omitempty"`
	// Analyzed is reltuples at the time of that estimate.
	Analyzed *float32 `json:"analyzed,omitempty"`
}

// absence is what the server did not have any more at a position. Commits remove the same, unless they were in WAL that is lost.
type absence struct {
	at        wal.LSN
	relations []oid
	files     []file
}

// settle applies what the server has said of its present, now that the WAL has been read up to there.
func (s *state) settle(upTo wal.LSN) {
	for id, rows := range s.estimates {
		if r := s.Relations[id]; r != nil && rows > 0 {
			r.Rows = rows
		}
	}
	clear(s.estimates)
	if s.Stale || upTo < s.absent.at {
		return
	}
	for _, id := range s.absent.relations {
		s.forget(id)
	}
	for _, f := range s.absent.files {
		delete(s.Files, f)
	}
	s.absent = absence{}
}

func (s *state) forget(id oid) {
	delete(s.Relations, id)
	s.partitions = nil
}

func (s *state) isTable(id oid) bool {
	r := s.Relations[id]
	return r != nil && r.Kind == table
}

// setEmpty begins an exact count.
func (s *state) setEmpty(id oid) {
	s.Relations[id].Rows, s.Relations[id].Exact = 0, true
	delete(s.estimates, id)
}

// highest climbs from a table through the ancestors that qualify.
func (s *state) highest(id oid, qualifies func(oid) bool) oid {
	// Parents that were read at different times could form a ring.
	for range len(s.Relations) {
		parent := s.Relations[id].Parent
		if !s.isTable(parent) || !qualifies(parent) {
			break
		}
		id = parent
	}
	return id
}

// leaves calls each for a table's partitions that have none themselves, or else for the table.
func (s *state) leaves(id oid, each func(oid)) {
	if s.partitions == nil {
		s.partitions = map[oid][]oid{}
		for child, r := range s.Relations {
			if r.Parent != 0 {
				s.partitions[r.Parent] = append(s.partitions[r.Parent], child)
			}
		}
	}
	var descend func(oid)
	descend = func(parent oid) {
		if len(s.partitions[parent]) == 0 {
			each(parent)
		}
		for _, child := range s.partitions[parent] {
			if child != id {
				descend(child)
			}
		}
	}
	descend(id)
}

// size returns the rows of a table with its partitions.
func (s *state) size(id oid) (rows int64, exact bool) {
	exact = true
	s.leaves(id, func(leaf oid) {
		if r := s.Relations[leaf]; r.Unlogged {
			exact = false
		} else {
			rows += max(r.Rows, s.estimates[leaf])
			exact = exact && r.Exact
		}
	})
	return rows, exact
}
