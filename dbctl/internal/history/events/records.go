package events

import (
	"bytes"
	"context"
	"iter"

	"axiomdb/internal/pg/wal"
)

// This file reads the details of records, as versions 15 to 18 word them. For rows and plain commits it allocates nothing.

// The flags of a delete.
const (
	failedInsert  = 0x08 // of INSERT ON CONFLICT
	leftPartition = 0x10
)

func (p *pass) apply(ctx context.Context, r wal.Record) {
	switch string(r.Manager) {
	case "Heap", "Heap2":
		p.applyRows(r)
	case "Transaction":
		p.applyEnd(ctx, r)
	case "Standby":
		p.applyStandby(r)
	case "Storage":
		p.applyStorage(r)
	}
}

func (p *pass) applyRows(r wal.Record) {
	action := bytes.TrimSuffix(r.Type, []byte("+INIT"))
	switch string(action) {
	case "INSERT", "MULTI_INSERT", "UPDATE", "HOT_UPDATE", "DELETE":
	default:
		return
	}
	// blkref #0: rel 1663/5/16384 blk 7
	details, blocks, _ := bytes.Cut(r.Details, []byte("#0: rel "))
	database, rest := wal.Decimal(after(blocks, "/"))
	if database != p.Database {
		return
	}
	f, rest := wal.Decimal(after(rest, "/"))
	t := p.open(r.XID)
	count := t.tally(f)
	switch string(action) {
	case "INSERT":
		count.Added++
		t.noteInsert(f == p.Catalogs.Types || f == p.Catalogs.FormerTypes)
	case "MULTI_INSERT": // "2 tuples", or "ntuples: 2"
		count.Added += int64(number(details))
	case "DELETE":
		count.Removed++
		if flags := wal.Hex(after(details, "0x")); flags&leftPartition != 0 {
			count.Updated++
		} else if flags&failedInsert == 0 {
			count.Deleted++
		}
	default: // "off 2 … new off 4", or "old_off: 2 … new_off: 4". A second block is the old row's.
		details = after(details, "off")
		moved := rowID{number(rest), number(after(details, "off"))}
		old := rowID{moved.Block, number(details)}
		if second := after(rest, "#1"); second != nil {
			old.Block = number(after(second, "blk"))
		}
		if old != count.Newest {
			count.Updated++
		}
		count.Newest = moved
	}
}

func (p *pass) applyEnd(ctx context.Context, r wal.Record) {
	top := r.XID
	switch string(r.Type) {
	case "COMMIT_PREPARED":
		top = number(r.Details)
		fallthrough
	case "COMMIT":
		for savepoint := range savepoints(r) {
			p.release(savepoint, top)
		}
		p.commit(ctx, top, r)
		p.close(top)
	case "ABORT_PREPARED":
		top = number(r.Details)
		fallthrough
	case "ABORT":
		for savepoint := range savepoints(r) {
			p.close(savepoint)
		}
		p.close(top)
	case "ASSIGNMENT": // xtop 731: subxacts: 732 734
		for savepoint := range savepoints(r) {
			if t := p.Open[savepoint]; len(p.Open) > maxOpen && t != nil && t.Locked == nil {
				p.release(savepoint, number(r.Details))
			}
		}
	}
}

func (p *pass) applyStandby(r wal.Record) {
	switch string(r.Type) {
	case "LOCK": // xid 738 db 5 rel 16384
		if number(after(r.Details, "db")) == p.Database {
			p.open(r.XID).lock(number(after(r.Details, "rel")))
		}
	case "RUNNING_XACTS": // A transaction that a crash has ended has no record of its end.
		oldest := number(after(r.Details, "oldestRunningXid"))
		for x := range p.Open {
			if precedes(x, oldest) {
				p.close(x)
			}
		}
	}
}

func (p *pass) applyStorage(r wal.Record) {
	name, rest, _ := bytes.Cut(r.Details, []byte(" "))
	database, where := parsePath(name)
	switch {
	case database != p.Database || r.XID == 0:
	case string(r.Type) == "CREATE":
		p.open(r.XID).create(r.LSN, where)
	case bytes.HasPrefix(rest, []byte("to 0 blocks")): // TRUNCATE empties in place a file that its transaction has made.
		count := p.open(r.XID).tally(where.File)
		count.Removed = count.Added
	}
}

// path is where a file of the branch's database lies.
type path struct {
	Tablespace oid  `json:"tablespace,omitempty"` // 0 for the default
	File       file `json:"file"`
}

// parsePath reads base/5/16384_init, or pg_tblspc/16500/PG_15_202209061/5/16384.
func parsePath(name []byte) (database oid, p path) {
	rest, ok := bytes.CutPrefix(name, []byte("base/"))
	if !ok {
		p.Tablespace, rest = wal.Decimal(after(name, "pg_tblspc/"))
		rest = after(after(rest, "/"), "/")
	}
	database, rest = wal.Decimal(rest)
	p.File, _ = wal.Decimal(after(rest, "/"))
	return database, p
}

// section returns one of the lists that follow the time of a commit or an abort.
func section(r wal.Record, title string) []byte {
	list, _, _ := bytes.Cut(after(r.Details, title), []byte(";"))
	return list
}

func savepoints(r wal.Record) iter.Seq[xid] {
	return func(yield func(xid) bool) {
		x, rest := wal.Decimal(section(r, " subxacts:"))
		for x != 0 && yield(x) {
			x, rest = wal.Decimal(rest)
		}
	}
}

// after returns nil if text lacks the word.
func after(text []byte, word string) []byte {
	_, rest, _ := bytes.Cut(text, []byte(word))
	return rest
}

// number returns the first one in text, or 0.
func number(text []byte) uint32 {
	for i, c := range text {
		if c-'0' < 10 {
			n, _ := wal.Decimal(text[i:])
			return n
		}
	}
	return 0
}
