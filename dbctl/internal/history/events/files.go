package events

import (
	"bytes"
	"cmp"
	"slices"

	"axiomdb/internal/pg/wal"
)

// fileChange is what one transaction has done to relations and their files.
type fileChange struct {
	created, dropped, truncated map[oid]bool

	removed map[file]bool
	emptied map[file]bool // those of tables that were truncated afterwards
	copies  map[file]bool // those into which a table was rewritten
}

// followFiles gives each new file its relation.
//
// No record says which relation a file is made for. But a commit lists the files that it removes in the order in which they
// were given up, so each that a surviving relation has lost pairs with the next new file. TRUNCATE makes a bare file.
// A rewrite makes a transient table, rebuilds the indexes in bare files, and drops the transient table with the old file.
func (s *state) followFiles(t *transaction, commit wal.Record) fileChange {
	c := fileChange{map[oid]bool{}, map[oid]bool{}, map[oid]bool{}, map[file]bool{}, map[file]bool{}, map[file]bool{}}
	removed := s.readRemovals(commit, c)
	slices.SortFunc(t.Created, func(a, b creation) int { return cmp.Compare(a.At, b.At) })
	isTransient := func(made creation) bool { return made.Kind == table && c.dropped[made.File] }
	// Without a file that outlives its transient table, a table that came and went was the user's own.
	rewrites := slices.ContainsFunc(t.Created, func(made creation) bool { return isTransient(made) && !c.removed[made.File] })

	var unpaired []creation
	for _, made := range t.Created {
		if made.Kind == "" || rewrites && isTransient(made) {
			unpaired = append(unpaired, made)
		}
		if made.Kind != "" {
			s.addRelation(made)
			c.created[made.File] = true
		}
	}
	for _, old := range removed {
		unpaired = slices.DeleteFunc(unpaired, func(made creation) bool { return made.File == old.File })
		id := s.Files[old.File]
		if c.dropped[id] || len(unpaired) == 0 {
			continue
		}
		kind := toast // Only a rewrite leaves files of unknown relations, and they are TOAST's.
		if r := s.Relations[id]; r != nil {
			kind = r.Kind
		}
		next := 0
		if unpaired[0].Kind != "" && kind != table && kind != derived {
			next = slices.IndexFunc(unpaired, func(made creation) bool { return made.Kind == "" })
			if next < 0 || kind != index {
				continue
			}
		}
		made := unpaired[next]
		unpaired = slices.Delete(unpaired, next, next+1)
		if owner, known := s.Files[made.File]; !known || c.dropped[owner] { // The server's word holds.
			s.Files[made.File] = id
		}
		if made.Kind != "" {
			c.copies[made.File] = true
		} else if kind == table && made.Tablespace == old.Tablespace {
			c.truncated[id], c.emptied[old.File] = true, true
		}
	}
	return c
}

// readRemovals returns the removed files, the first to be given up first.
func (s *state) readRemovals(commit wal.Record, c fileChange) (removed []path) {
	for name := range bytes.FieldsSeq(section(commit, "; rels:")) {
		if database, p := parsePath(name); database == s.Database {
			removed, c.removed[p.File] = append(removed, p), true
		}
	}
	slices.Reverse(removed)
	// Each dropped relation has an entry 2/DATABASE/OID here, whether it has had statistics or not.
	for entry := range bytes.FieldsSeq(section(commit, "; dropped stats:")) {
		if rest, ofRelation := bytes.CutPrefix(entry, []byte("2/")); ofRelation && number(rest) == s.Database {
			c.dropped[number(after(rest, "/"))] = true
		}
	}
	return removed
}

func (s *state) addRelation(made creation) {
	id := made.File
	if s.Relations[id] == nil {
		s.Relations[id] = &relation{Kind: made.Kind}
	}
	if _, known := s.Files[made.File]; !known {
		s.Files[made.File] = id
	}
	if s.isTable(id) {
		s.setEmpty(id)
	}
}
