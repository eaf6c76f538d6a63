package sqlconsole

import (
	"cmp"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

// Result is what came of a Query.
type Result struct {
	// Statements are those that were started, in order. One that failed is the last.
	Statements []Statement `json:"statements"`
	// Truncated is set if any statement's is.
	Truncated        bool      `json:"truncated"`
	Notices          []*Report `json:"notices"`
	NoticesTruncated bool      `json:"notices_truncated"`
	DurationMS       float64   `json:"duration_ms"`
	// Error is nil if every statement succeeded and no transaction was left open.
	Error *Report `json:"error"`
}

// Statement is what came of one statement.
type Statement struct {
	// Command is PostgreSQL's tag, such as "UPDATE 3". It is empty if the statement failed or was stopped.
	Command string   `json:"command"`
	Columns []Column `json:"columns"`
	// Rows hold PostgreSQL's text for each value, and nil for NULL.
	Rows [][]*string `json:"rows"`
	// Truncated means that rows were left out of the answer.
	Truncated bool `json:"truncated"`
	// Stopped means that a truncated read, which had written nothing, was not run to its end.
	Stopped bool `json:"stopped"`
	// RolledBack means that the Result's Error undid this statement.
	RolledBack bool    `json:"rolled_back"`
	DurationMS float64 `json:"duration_ms"`
}

// Column is a column of a statement's rows.
type Column struct {
	Name string `json:"name"`
	Type string `json:"type"`
}

// Report is an error or a notice, in PostgreSQL's terms.
type Report struct {
	Severity string `json:"severity"`
	Code     string `json:"code"` // SQLSTATE
	Message  string `json:"message"`
	Detail   string `json:"detail,omitempty"`
	Hint     string `json:"hint,omitempty"`
	Where    string `json:"where,omitempty"`
	// Position counts characters of the whole SQL, from 1.
	Position int `json:"position,omitempty"`
	// Statement is an index into Result.Statements.
	Statement int `json:"statement"`
}

// The SQLSTATEs of the errors that the console raises itself.
const (
	CodeTimeLimit       = "57014"
	CodeUnsupported     = "0A000"
	CodeOpenTransaction = "25001"
	CodeConnectionLost  = "08006"
	CodeOutcomeUnknown  = "08007"
)

// reportedError ends a run with a Report.
type reportedError struct {
	Report
	backendIdle bool // it awaits our next message, so it will leave when asked to
}

func (e *reportedError) Error() string { return e.Message }

func refusal(code, message, hint string) *reportedError {
	return &reportedError{Report: Report{Severity: "ERROR", Code: code, Message: message, Hint: hint}}
}

func decodeReport(m message) (Report, error) {
	var fields pgproto3.ErrorResponse
	body := m.body
	if m.cut() {
		body = append(body, "…\x00\x00"...)
	}
	err := fields.Decode(body)
	return Report{
		Severity: cmp.Or(fields.SeverityUnlocalized, fields.Severity),
		Code:     fields.Code,
		Message:  fields.Message,
		Detail:   fields.Detail,
		Hint:     fields.Hint,
		Where:    fields.Where,
		Position: int(fields.Position),
	}, err
}

func millisecondsSince(start time.Time) float64 {
	return float64(time.Since(start).Microseconds()) / 1000
}
