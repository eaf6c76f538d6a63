package wire

import (
	"bytes"
	"encoding/binary"

	"github.com/jackc/pgx/v5/pgproto3"
)

// The messages here are read in place, because they are on the query path. A
// malformed one gives empty results: refusing it is the backend's job.

// Statement is the first byte of a Describe or Close that is not about a portal.
const Statement = 'S'

// CutName splits a statement's or portal's name off the start of a body, shortened as PostgreSQL does.
func CutName(body []byte) (name, rest []byte) {
	for i, c := range body { // Most names are empty, and a call would cost more.
		if c == 0 {
			return body[:min(i, maxNameLength)], body[i+1:]
		}
	}
	return body[:min(len(body), maxNameLength)], nil
}

// BindParameter returns the value at a position of a Bind. rest is what follows its two names.
func BindParameter(rest []byte, position int) (value []byte, ok bool) {
	if len(rest) < 2 {
		return nil, false
	}
	values := 2 + 2*int(binary.BigEndian.Uint16(rest))
	if len(rest) < values {
		return nil, false
	}
	return column(rest[values:], position)
}

// Column returns one value of a DataRow's body, a null as empty.
func Column(body []byte, position int) []byte {
	value, _ := column(body, position)
	return value
}

// Columns returns the values of a DataRow's body, a null as empty.
func Columns(body []byte) (values []string) {
	for value, ok := column(body, 0); ok; value, ok = column(body, len(values)) {
		values = append(values, string(value))
	}
	return values
}

// column reads a count and then values with their lengths.
func column(list []byte, position int) (value []byte, ok bool) {
	if len(list) < 2 || position >= int(binary.BigEndian.Uint16(list)) {
		return nil, false
	}
	list = list[2:]
	for range position + 1 {
		if len(list) < 4 {
			return nil, false
		}
		size := max(0, int(int32(binary.BigEndian.Uint32(list))))
		if size > len(list)-4 {
			return nil, false
		}
		value, list = list[4:4+size], list[4+size:]
	}
	return value, true
}

// ResultType reduces a RowDescription's body to what PostgreSQL keeps fixed for
// a prepared statement: the columns' names, types and type modifiers.
func ResultType(body []byte) string {
	const originSize, typeSize, formatSize = 6, 10, 2
	result := []byte{RowDescription}
	for rest := body[min(2, len(body)):]; len(rest) > 0; {
		name, fields, _ := bytes.Cut(rest, []byte{0})
		if len(fields) < originSize+typeSize+formatSize {
			break
		}
		result = append(append(append(result, name...), 0), fields[originSize:originSize+typeSize]...)
		rest = fields[originSize+typeSize+formatSize:]
	}
	return string(result)
}

// ParseError reads an ErrorResponse's body.
func ParseError(body []byte) (e Error, fatal bool) {
	var response pgproto3.ErrorResponse
	if response.Decode(body) != nil {
		return Error{}, false
	}
	return Error{Code: response.Code, Message: response.Message, Detail: response.Detail, Hint: response.Hint}, response.SeverityUnlocalized != "ERROR"
}

// AppendMessage appends a message whose body is the parts, joined.
func AppendMessage(dst []byte, messageType byte, parts ...string) []byte {
	length := 4
	for _, part := range parts {
		length += len(part)
	}
	dst = binary.BigEndian.AppendUint32(append(dst, messageType), uint32(length))
	for _, part := range parts {
		dst = append(dst, part...)
	}
	return dst
}

// Head returns the body of the message at the start of chunk, or its first limit
// bytes if it is longer. ok is false until that much has arrived.
func Head(chunk []byte, limit int) (body []byte, whole, ok bool) {
	if len(chunk) < HeaderSize {
		return nil, false, false
	}
	size := max(0, int(int32(binary.BigEndian.Uint32(chunk[1:])))-4)
	if len(chunk) < HeaderSize+min(size, limit) {
		return nil, false, false
	}
	return chunk[HeaderSize : HeaderSize+min(size, limit)], size <= limit, true
}
