package wal

import (
	"bytes"
	"fmt"
	"time"
)

// Record is a line of pg_waldump, such as:
//
//	rmgr: Heap        len (rec/tot):     54/    54, tx:        732, lsn: 0/0092D4E0, prev 0/0092D348, desc: DELETE off 1 flags 0x00
//
// Its slices are parts of that line.
type Record struct {
	Manager []byte // Heap
	XID     uint32
	LSN     LSN
	Type    []byte // DELETE
	Details []byte // off 1 flags 0x00
}

// ParseRecord allocates nothing. It reports false for a line that is no record.
func ParseRecord(line []byte) (r Record, ok bool) {
	rest, ok := bytes.CutPrefix(line, []byte("rmgr: "))
	r.Manager, rest = cut(rest, ' ')
	_, rest = cut(rest, ',')
	rest, hasXID := bytes.CutPrefix(rest, []byte(" tx:"))
	r.XID, rest = Decimal(rest)
	rest, hasLSN := bytes.CutPrefix(rest, []byte(", lsn: "))
	high, rest := cut(rest, '/')
	low, rest := cut(rest, ',')
	r.LSN = LSN(Hex(high))<<32 | LSN(Hex(low))
	_, rest = cut(rest, ',')
	rest, hasType := bytes.CutPrefix(rest, []byte(" desc: "))
	r.Type, r.Details = cut(rest, ' ')
	return r, ok && hasXID && hasLSN && hasType
}

// IsCommit is true also for that of a prepared transaction.
func (r Record) IsCommit() bool {
	return string(r.Manager) == "Transaction" && (string(r.Type) == "COMMIT" || string(r.Type) == "COMMIT_PREPARED")
}

// Commit reads a record for which IsCommit is true.
func (r Record) Commit() (Commit, error) {
	text := r.Details
	if string(r.Type) == "COMMIT_PREPARED" {
		_, text = cut(text, ' ')
	}
	text, _ = cut(text, ';')
	at, err := time.Parse(time.DateTime+" UTC", string(bytes.TrimSpace(text)))
	if err != nil {
		return Commit{}, fmt.Errorf("pg_waldump shows the commit at %s in an unknown form: %w", r.LSN, err)
	}
	return Commit{r.LSN, at}, nil
}

// Decimal reads the number with which text begins, after any spaces. It is 0 if there is none.
func Decimal(text []byte) (n uint32, rest []byte) {
	i := 0
	for i < len(text) && text[i] == ' ' {
		i++
	}
	for ; i < len(text) && text[i]-'0' < 10; i++ {
		n = n*10 + uint32(text[i]-'0')
	}
	return n, text[i:]
}

// Hex reads the digits and capitals with which text begins.
func Hex(text []byte) (n uint32) {
	for _, c := range text {
		switch {
		case c-'0' < 10:
			n = n<<4 | uint32(c-'0')
		case c-'A' < 6:
			n = n<<4 | uint32(c-'A'+10)
		default:
			return n
		}
	}
	return n
}

func cut(text []byte, separator byte) (before, after []byte) {
	if i := bytes.IndexByte(text, separator); i >= 0 {
		return text[:i], text[i+1:]
	}
	return text, nil
}
