package events

import (
	"context"
	"slices"

	"axiomdb/internal/pg/wal"
)

const (
	// A delete or an update is an event if it touches manyRows, or half of a table that had more than smallTable.
	manyRows   = 1000
	smallTable = 10
)

// finding is an event of the commit at hand.
type finding struct {
	kind  eventKind
	table oid // or the number of a file that no relation is known to have had
	rows  *int64
}

func (p *pass) commit(ctx context.Context, x xid, r wal.Record) {
	t := p.Open[x]
	if t == nil {
		return
	}
	if p.changesRelations(t, r) {
		p.noteChange(ctx, x)
	}
	var change fileChange
	if len(t.Locked) > 0 {
		change = p.followFiles(t, r)
	}
	if found := append(p.removals(t, change), p.rowChanges(t, change)...); len(found) > 0 {
		p.report(r, found)
	}
	p.count(t, change)
	for id := range change.dropped {
		p.forget(id)
	}
	for f := range change.removed {
		delete(p.Files, f)
	}
}

// changesRelations is false for the work on temporary tables.
func (p *pass) changesRelations(t *transaction, r wal.Record) bool {
	for _, count := range t.Tallies {
		if _, known := p.Files[count.File]; !known && count.File >= firstUserOID || count.File == p.Catalogs.Schemas || count.File == p.Catalogs.Partitioned {
			return true
		}
	}
	for rest := after(r.Details, "relcache "); rest != nil; rest = after(rest, "relcache ") {
		if id, _ := wal.Decimal(rest); p.Relations[id] != nil {
			return true
		}
	}
	return len(t.Created) > 0
}

// removals finds drops and truncations. What is done to a whole partitioned table is one event.
func (s *state) removals(t *transaction, change fileChange) (found []finding) {
	collect := func(kind eventKind, ids map[oid]bool, includes func(parent oid) bool) {
		listed := map[oid]bool{}
		for id := range ids {
			if !s.isTable(id) || change.created[id] {
				continue
			}
			if id = s.highest(id, includes); !listed[id] {
				listed[id] = true
				f := finding{kind: kind, table: id}
				if rows, exact := s.size(id); exact || rows > 0 {
					f.rows = &rows
				}
				found = append(found, f)
			}
		}
	}
	if len(change.dropped)+len(change.truncated) == 0 {
		return nil
	}
	collect(dropEvent, change.dropped, func(parent oid) bool { return change.dropped[parent] })
	isWhole := map[oid]bool{}
	collect(truncateEvent, change.truncated, func(parent oid) bool {
		whole, known := isWhole[parent]
		if !known {
			whole = slices.Contains(t.Locked, parent)
			s.leaves(parent, func(leaf oid) { whole = whole && change.truncated[leaf] })
			isWhole[parent] = whole
		}
		return whole
	})
	return found
}

// rowChanges finds deletes and updates, which are summed over the partitions of a table.
func (s *state) rowChanges(t *transaction, change fileChange) (found []finding) {
	var touched int64
	for _, count := range t.Tallies {
		touched += count.Deleted + count.Updated
	}
	if 2*touched <= smallTable {
		return nil
	}
	sums := map[oid]tally{}
	for _, count := range t.Tallies {
		id, known := s.Files[count.File]
		switch {
		case !known && count.File >= firstUserOID:
			id = count.File
		case s.isTable(id) && !change.created[id]:
			id = s.highest(id, func(oid) bool { return true })
		default:
			continue
		}
		sum := sums[id]
		sums[id] = tally{Deleted: sum.Deleted + count.Deleted, Updated: sum.Updated + count.Updated, Added: sum.Added + count.Added - count.Removed + count.Deleted}
	}
	for id, sum := range sums {
		if s.isLarge(id, sum.Deleted, sum.Added) {
			found = append(found, finding{deleteEvent, id, new(sum.Deleted)})
		}
		if s.isLarge(id, sum.Updated, sum.Added) {
			found = append(found, finding{updateEvent, id, new(sum.Updated)})
		}
	}
	return found
}

func (s *state) isLarge(id oid, touched, inserted int64) bool {
	if touched >= manyRows || 2*touched <= smallTable || !s.isTable(id) {
		return touched >= manyRows
	}
	had, exact := s.size(id)
	if !exact {
		had = max(had, touched-inserted)
	}
	return had > smallTable && 2*touched >= had
}

// count brings the tables' numbers of rows up to the commit.
func (s *state) count(t *transaction, change fileChange) {
	for id := range change.truncated {
		s.setEmpty(id)
	}
	for _, count := range t.Tallies {
		r := s.Relations[s.Files[count.File]]
		if r == nil || r.Kind != table || change.emptied[count.File] {
			continue
		}
		if change.copies[count.File] { // Some rewrites insert each row again, and others log whole pages.
			r.Exact = r.Exact && (count.Added == 0 || count.Added == r.Rows)
			r.Rows, count.Added = max(r.Rows, count.Added), 0
		}
		r.Rows = max(r.Rows+count.Added-count.Removed, 0)
	}
}
