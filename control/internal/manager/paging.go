package manager

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"

	"axiomdb/control/internal/fault"
)

const (
	defaultPageSize = 50

	positionSize  = 8
	signatureSize = 16
)

// PageRequest asks for one page of a list.
type PageRequest struct {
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

// pager walks a list by its rows' seq. Rows are added under a lock, so seq is also
// the order of their commits and none can appear behind a cursor.
type pager struct {
	key   []byte
	list  string
	size  int32
	after int64 // the last row of the page before; 0 on the first page
}

// newPager reads a cursor, which is good only for the list of this name.
func (m *Manager) newPager(list string, request PageRequest) (pager, error) {
	p := pager{key: m.key.CursorKey(), list: list, size: cmp.Or(request.Limit, defaultPageSize)}
	if request.Cursor == "" {
		return p, nil
	}
	if raw, err := base64.RawURLEncoding.DecodeString(request.Cursor); err == nil && len(raw) >= positionSize {
		p.after = int64(binary.BigEndian.Uint64(raw))
	}
	return p, checkCursor(request.Cursor, p.cursor(p.after))
}

func checkCursor(given, signed string) error {
	if !hmac.Equal([]byte(given), []byte(signed)) {
		return fault.Invalid("cursor", "the cursor is not one of this list: pass pagination.cursor unchanged, or leave it out to start again")
	}
	return nil
}

// rowLimit is one more than a page, to learn whether another follows.
func (p pager) rowLimit() int32 { return p.size + 1 }

func (p pager) cursor(seq int64) string {
	return signCursor(p.key, p.list, binary.BigEndian.AppendUint64(nil, uint64(seq)))
}

func signCursor(key []byte, list string, position []byte) string {
	mac := hmac.New(sha256.New, key)
	mac.Write(position)
	mac.Write([]byte(list))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(position)[:len(position)+signatureSize])
}

// pageOf makes a page from the rows of a query that used p.after and p.rowLimit.
func pageOf[Row, T any](p pager, rows []Row, describe func(Row) (item T, seq int64)) Page[T] {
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
