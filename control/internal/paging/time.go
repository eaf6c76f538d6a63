package paging

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"time"
)

// TimePager walks a list from its newest row back, by time and then by id.
type TimePager struct {
	pager    Pager
	BeforeAt time.Time // later than any row on the first page
	BeforeID string
}

// NewTimePager reads a cursor, which is good only for the list of this name.
func (c *Cursors) NewTimePager(list string, request Request) (TimePager, error) {
	p := TimePager{
		pager:    Pager{key: c.Key.CursorKey(), list: list, size: cmp.Or(request.Limit, defaultPageSize)},
		BeforeAt: time.Date(9999, time.January, 1, 0, 0, 0, 0, time.UTC),
	}
	if request.Cursor == "" {
		return p, nil
	}
	if raw, err := base64.RawURLEncoding.DecodeString(request.Cursor); err == nil && len(raw) >= positionSize+signatureSize {
		p.BeforeAt, p.BeforeID = time.UnixMicro(int64(binary.BigEndian.Uint64(raw))), string(raw[positionSize:len(raw)-signatureSize])
	}
	return p, checkCursor(request.Cursor, p.cursor(p.BeforeAt, p.BeforeID))
}

// RowLimit is one more than a page, to learn whether another follows.
func (p TimePager) RowLimit() int32 { return p.pager.RowLimit() }

func (p TimePager) cursor(at time.Time, id string) string {
	return signCursor(p.pager.key, p.pager.list, append(binary.BigEndian.AppendUint64(nil, uint64(at.UnixMicro())), id...))
}

// PageByTime is PageOf for a TimePager.
func PageByTime[Row, T any](p TimePager, rows []Row, describe func(Row) (item T, at time.Time, id string)) Page[T] {
	page := Page[T]{Data: make([]T, min(len(rows), int(p.pager.size)))}
	var lastAt time.Time
	var lastID string
	for i := range page.Data {
		page.Data[i], lastAt, lastID = describe(rows[i])
	}
	if len(rows) > len(page.Data) {
		page.Pagination = Pagination{Cursor: new(p.cursor(lastAt, lastID)), HasMore: true}
	}
	return page
}
