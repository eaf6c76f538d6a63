package sqlconsole

import (
	"crypto/rand"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"
)

// session is the state of one run.
type session struct {
	wire
	result  Result
	started time.Time

	rowsLeft, bytesLeft int
	graceLeft           time.Duration // for reading rows that are left out

	offset          int    // of the current statement in the SQL
	settled         int    // how many statements' transactions have ended
	inTransaction   bool   // a transaction block is open
	committing      bool   // a commit was asked for and is not yet confirmed
	mayCommitItself bool   // the current statement is a procedure outside a transaction block
	unreadable      string // a changed setting under which PostgreSQL would misread the remaining SQL
	typeNames       map[columnType]string
}

func newSession(w wire, query Query) *session {
	return &session{
		wire:      w,
		result:    Result{Statements: []Statement{}, Notices: []*Report{}},
		started:   time.Now(),
		rowsLeft:  query.MaxRows,
		bytesLeft: query.MaxBytes,
		graceLeft: min(maxGrace, query.Timeout/4),
		// Looking up a name takes a snapshot, after which SET TRANSACTION fails. SHOW must not cause that.
		typeNames: map[columnType]string{{pgtype.TextOID, -1}: "text"},
	}
}

// next deals with the messages that may come at any time, and returns the first other one.
func (s *session) next(rowBytes int) (message, error) {
	for {
		m, err := s.receive(rowBytes)
		if err != nil {
			return m, err
		}
		switch m.kind {
		case errorResponse:
			report, err := decodeReport(m)
			if err != nil {
				return m, err
			}
			return m, &reportedError{Report: report, backendIdle: report.Severity == "ERROR"}
		case copyIn, copyOut:
			return m, refusal(CodeUnsupported, "COPY FROM STDIN and COPY TO STDOUT cannot run here", `Use INSERT or SELECT, or psql's \copy.`)
		case noticeResponse:
			if report, err := decodeReport(m); err == nil {
				s.notice(report)
			}
		case parameterStatus:
			name, value, _ := strings.Cut(strings.TrimSuffix(string(m.body), "\x00"), "\x00")
			if name == "client_encoding" && value != "UTF8" && value != "UNICODE" || name == "standard_conforming_strings" && value != "on" {
				s.unreadable = name
			}
		default:
			return m, nil
		}
	}
}

func (s *session) notice(report Report) {
	if len(s.result.Notices) == MaxNotices {
		s.result.NoticesTruncated = true
		return
	}
	s.result.Notices = append(s.result.Notices, s.locate(report))
}

// locate ties a report to the current statement.
func (s *session) locate(report Report) *Report {
	report.Statement = max(len(s.result.Statements)-1, 0)
	if report.Position > 0 {
		report.Position += s.offset
	}
	return &report
}

// command runs a statement of ours that returns no rows.
func (s *session) command(sql string) error {
	return s.exchange(&pgproto3.Query{String: sql})
}

// exchange sends a request that ends in ReadyForQuery, and waits for that.
func (s *session) exchange(request pgproto3.FrontendMessage) error {
	if err := s.send(request); err != nil {
		return err
	}
	for {
		m, err := s.next(0)
		if err != nil {
			return err
		}
		if m.kind == readyForQuery {
			s.inTransaction = string(m.body) != "I"
			if s.committing || !s.inTransaction {
				s.settled = len(s.result.Statements)
			}
			s.committing = false
			return nil
		}
	}
}

// ask returns the one row of a query of ours, and leaves the user's portal and
// transaction open. It runs under the user's search_path, so it must qualify every name.
func (s *session) ask(sql string) (row []*string, err error) {
	portal := rand.Text()
	err = s.send(&pgproto3.Parse{Query: sql}, &pgproto3.Bind{DestinationPortal: portal}, &pgproto3.Execute{Portal: portal},
		&pgproto3.Close{ObjectType: 'P', Name: portal}, &pgproto3.Flush{})
	for err == nil {
		var m message
		m, err = s.next(maxDescriptionBytes)
		switch {
		case err != nil:
		case m.kind == dataRow:
			row, err = decodeRow(m)
		case m.kind == commandComplete && len(row) == 0:
			err = errors.New("PostgreSQL sent no row")
		case m.kind == commandComplete:
			return row, nil
		}
	}
	return nil, err
}
