package manager

import (
	"cmp"
	"encoding/base64"
	"strings"
)

// namePager walks a list of objects in a branch's database, which have no seq, by their names.
type namePager struct {
	key                    []byte
	list                   string
	size                   int
	afterSchema, afterName string // empty on the first page
}

func (m *Manager) newNamePager(list string, request PageRequest) (namePager, error) {
	p := namePager{key: m.key.CursorKey(), list: list, size: int(cmp.Or(request.Limit, defaultPageSize))}
	if request.Cursor == "" {
		return p, nil
	}
	if raw, err := base64.RawURLEncoding.DecodeString(request.Cursor); err == nil && len(raw) >= signatureSize {
		p.afterSchema, p.afterName, _ = strings.Cut(string(raw[:len(raw)-signatureSize]), "\x00")
	}
	return p, checkCursor(request.Cursor, *p.next(p.afterSchema, p.afterName).Cursor)
}

// next leads to the page after this name.
func (p namePager) next(schema, name string) Pagination {
	return Pagination{Cursor: new(signCursor(p.key, p.list, []byte(schema+"\x00"+name))), HasMore: true}
}
