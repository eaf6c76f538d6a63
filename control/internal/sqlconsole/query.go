package sqlconsole

import (
	"cmp"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"
)

// The limits of one Query, over all its statements.
const (
	DefaultTimeout  = 30 * time.Second
	DefaultMaxRows  = 1000
	DefaultMaxBytes = 4 << 20
	MaxStatements   = 1000
	MaxNotices      = 100

	maxReportBytes = 16 << 10 // of one notice or error
)

// Query is a user's SQL and its limits. A zero limit stands for the default.
type Query struct {
	SQL      string
	Timeout  time.Duration
	MaxRows  int
	MaxBytes int // of rows and columns, as PostgreSQL sends them

	// ReadOnly sets default_transaction_read_only, which BEGIN READ WRITE overrides.
	ReadOnly bool
}

// InputError says why SQL was refused before any of it ran. Its text is fit for users.
type InputError struct{ Reason string }

func (e *InputError) Error() string { return e.Reason }

func (q Query) withDefaults() Query {
	q.Timeout = cmp.Or(q.Timeout, DefaultTimeout)
	q.MaxRows = cmp.Or(q.MaxRows, DefaultMaxRows)
	q.MaxBytes = cmp.Or(q.MaxBytes, DefaultMaxBytes)
	return q
}

func (q Query) statements() ([]source, error) {
	if !utf8.ValidString(q.SQL) || strings.ContainsRune(q.SQL, 0) {
		return nil, &InputError{"sql must be UTF-8 text without NUL characters"}
	}
	var sources []source
	for s := range split(q.SQL) {
		if sources = append(sources, s); len(sources) > MaxStatements {
			return nil, &InputError{fmt.Sprintf("sql holds more than %d statements: send it in parts, or use psql", MaxStatements)}
		}
	}
	if len(sources) == 0 {
		return nil, &InputError{"sql holds no statement"}
	}
	return sources, nil
}
