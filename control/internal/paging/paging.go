// Package paging cuts lists into pages, with cursors that a caller cannot forge.
package paging

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"strings"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/secrets"
)

const (
	defaultPageSize = 50

	positionSize  = 8
	signatureSize = 16
)

// Cursors signs and reads the cursors of lists.
type Cursors struct {
	Key *secrets.MasterKey
}

// Request asks for one page of a list.
type Request struct {
	Limit  int32  `json:"limit"`
	Cursor string `json:"cursor"`
}

// Page is part of a list.
type Page[T any] struct {
	Data       []T        `json:"data"`
	Pagination Pagination `json:"pagination"`
}

// Pagination leads to the next page.
type Pagination struct {
	Cursor  *string `json:"cursor"`
	HasMore bool    `json:"has_more"`
}

// Pager walks a list by its rows' seq. Rows are added under a lock, so seq is also
// the order of their commits and none can appear behind a cursor.
type Pager struct {
	key   []byte
	list  string
	size  int32
	After int64 // the last row of the page before; 0 on the first page
}

// NewPager reads a cursor, which is good only for the list of this name.
func (c *Cursors) NewPager(list string, request Request) (Pager, error) {
	p := Pager{key: c.Key.CursorKey(), list: list, size: cmp.Or(request.Limit, defaultPageSize)}
	if request.Cursor == "" {
		return p, nil
	}
	if raw, err := base64.RawURLEncoding.DecodeString(request.Cursor); err == nil && len(raw) >= positionSize {
		p.After = int64(binary.BigEndian.Uint64(raw))
	}
	return p, checkCursor(request.Cursor, p.cursor(p.After))
}

func checkCursor(given, signed string) error {
	if !hmac.Equal([]byte(given), []byte(signed)) {
		return fault.Invalid("cursor", "the cursor is not one of this list: pass pagination.cursor unchanged, or leave it out to start again")
	}
	return nil
}

// RowLimit is one more than a page, to learn whether another follows.
func (p Pager) RowLimit() int32 { return p.size + 1 }

func (p Pager) cursor(seq int64) string {
	return signCursor(p.key, p.list, binary.BigEndian.AppendUint64(nil, uint64(seq)))
}

func signCursor(key []byte, list string, position []byte) string {
	mac := hmac.New(sha256.New, key)
	mac.Write(position)
	mac.Write([]byte(list))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(position)[:len(position)+signatureSize])
}

// PageOf makes a page from the rows of a query that used p.after and p.RowLimit.
func PageOf[Row, T any](p Pager, rows []Row, describe func(Row) (item T, seq int64)) Page[T] {
	page := Page[T]{Data: make([]T, min(len(rows), int(p.size)))}
	var last int64
	for i := range page.Data {
		page.Data[i], last = describe(rows[i])
	}
	if len(rows) > len(page.Data) {
		page.Pagination = Pagination{Cursor: new(p.cursor(last)), HasMore: true}
	}
	return page
}

// NamePager walks a list of objects in a branch's database, which have no seq, by their names.
type NamePager struct {
	key                    []byte
	list                   string
	Size                   int
	AfterSchema, AfterName string // empty on the first page
}

func (c *Cursors) NewNamePager(list string, request Request) (NamePager, error) {
	p := NamePager{key: c.Key.CursorKey(), list: list, Size: int(cmp.Or(request.Limit, defaultPageSize))}
	if request.Cursor == "" {
		return p, nil
	}
	if raw, err := base64.RawURLEncoding.DecodeString(request.Cursor); err == nil && len(raw) >= signatureSize {
		p.AfterSchema, p.AfterName, _ = strings.Cut(string(raw[:len(raw)-signatureSize]), "\x00")
	}
	return p, checkCursor(request.Cursor, *p.Next(p.AfterSchema, p.AfterName).Cursor)
}

// Next leads to the page after this name.
func (p NamePager) Next(schema, name string) Pagination {
	return Pagination{Cursor: new(signCursor(p.key, p.list, []byte(schema+"\x00"+name))), HasMore: true}
}
