package events

import "axiomdb/internal/pg/wal"

const (
	// maxOpen is how many transactions and savepoints are counted apart. Further savepoints are added to their
	// transaction as they come, and then count also if an enclosing savepoint is rolled back.
	maxOpen = 20_000

	maxSpare = 256
)

// transaction is what a transaction or a savepoint has done so far in the branch's database.
type transaction struct {
	Tallies []tally    `json:"tallies,omitempty"`
	Locked  []oid      `json:"locked,omitempty"` // exclusively
	Created []creation `json:"created,omitempty"`
}

// tally counts rows of one file.
type tally struct {
	File    file  `json:"file"`
	Updated int64 `json:"updated,omitempty"`
	Deleted int64 `json:"deleted,omitempty"`
	// Added and Removed include the rows that moved between partitions.
	Added   int64 `json:"added,omitempty"`
	Removed int64 `json:"removed,omitempty"`
	// Newest is where the last update has put its row. Updating that again touches no further row.
	Newest rowID `json:"newest,omitzero"`
}

type rowID struct{ Block, Offset uint32 }

// creation is that of a file.
type creation struct {
	At wal.LSN `json:"at"`
	path
	// Kind is that of the new relation whose oid is the file's number. It is empty for a new file of an old relation.
	Kind relationKind `json:"kind,omitempty"`
	// Fresh says that the transaction has inserted no row since.
	Fresh bool `json:"fresh,omitempty"`
}

func (s *state) open(x xid) *transaction {
	t := s.Open[x]
	if t == nil {
		if last := len(s.spare) - 1; last >= 0 {
			t, s.spare = s.spare[last], s.spare[:last]
		} else {
			t = &transaction{}
		}
		s.Open[x] = t
	}
	return t
}

func (s *state) close(x xid) {
	if t := s.Open[x]; t != nil {
		delete(s.Open, x)
		if len(s.spare) < maxSpare {
			*t = transaction{Tallies: t.Tallies[:0]}
			s.spare = append(s.spare, t)
		}
	}
}

// release adds a savepoint to its transaction.
func (s *state) release(savepoint, top xid) {
	from := s.Open[savepoint]
	if from == nil {
		return
	}
	into := s.open(top)
	for _, t := range from.Tallies {
		sum := into.tally(t.File)
		sum.Updated, sum.Deleted, sum.Added, sum.Removed = sum.Updated+t.Updated, sum.Deleted+t.Deleted, sum.Added+t.Added, sum.Removed+t.Removed
	}
	into.Locked, into.Created = append(into.Locked, from.Locked...), append(into.Created, from.Created...)
	s.close(savepoint)
}

func (t *transaction) tally(f file) *tally {
	for i := len(t.Tallies) - 1; i >= 0; i-- {
		if t.Tallies[i].File == f {
			return &t.Tallies[i]
		}
	}
	t.Tallies = append(t.Tallies, tally{File: f})
	return &t.Tallies[len(t.Tallies)-1]
}

// The order of records tells what a new relation is. PostgreSQL locks an index after it has made its file, and any other
// relation before. Of those, a table's first insert is into pg_type. TOAST tables and sequences have no type.

func (t *transaction) create(at wal.LSN, p path) {
	if last := t.lastCreated(); last != nil && last.File == p.File { // Another fork.
		return
	}
	c := creation{At: at, path: p}
	if n := len(t.Locked); n > 0 && t.Locked[n-1] == p.File {
		c.Kind, c.Fresh = toast, true
	}
	t.Created = append(t.Created, c)
}

func (t *transaction) lock(id oid) {
	t.Locked = append(t.Locked, id)
	if last := t.lastCreated(); last != nil && last.File == id && last.Kind == "" {
		last.Kind = index
		if n := len(t.Created); n > 1 && t.Created[n-2].Kind == toast {
			last.Kind = toastIndex
		}
	}
}

func (t *transaction) noteInsert(ofType bool) {
	if last := t.lastCreated(); last != nil && last.Fresh {
		last.Fresh = false
		if ofType {
			last.Kind = table
		}
	}
}

func (t *transaction) lastCreated() *creation {
	if len(t.Created) == 0 {
		return nil
	}
	return &t.Created[len(t.Created)-1]
}
