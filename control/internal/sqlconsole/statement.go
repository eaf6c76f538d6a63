package sqlconsole

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	// maxGrace is for how long a run reads on past its limits before it stops a read.
	maxGrace = time.Second

	// Rows are fetched in batches, between which a read can be stopped without
	// harm to its transaction. Batches grow for as long as they are quick.
	firstBatch   = 4
	largestBatch = 1 << 14
	quickBatch   = 50 * time.Millisecond
)

type columnType struct {
	oid      uint32
	modifier int32
}

// execution is a statement under way.
type execution struct {
	*Statement
	types    []columnType
	rowCount int // those left out too
	complete bool
}

// runStatement sends Sync, which commits outside a transaction block, only after all else went well.
func (s *session) runStatement(source source) error {
	s.result.Statements = append(s.result.Statements, Statement{Columns: []Column{}, Rows: [][]*string{}})
	e := &execution{Statement: &s.result.Statements[len(s.result.Statements)-1]}
	defer func(start time.Time) { e.DurationMS = millisecondsSince(start) }(time.Now())
	s.offset, s.committing = source.offset, source.commits()
	s.mayCommitItself = !s.inTransaction && source.startsWith("call", "do")

	if err := s.send(&pgproto3.Parse{Query: source.text}, &pgproto3.Bind{}, &pgproto3.Describe{ObjectType: 'P'}); err != nil {
		return err
	}
	if err := s.fetchAll(e); err != nil {
		return err
	}
	if err := s.nameTypes(e); err != nil {
		return err
	}
	s.committing = s.committing || !s.inTransaction && !source.controlsTransaction()
	return s.exchange(&pgproto3.Sync{})
}

func (s *session) fetchAll(e *execution) error {
	for batch := uint32(firstBatch); ; {
		start, surplus := time.Now(), e.Truncated
		if err := s.fetch(e, batch); err != nil || e.complete {
			return err
		}
		took := time.Since(start)
		if took < quickBatch {
			batch = min(2*batch, largestBatch)
		}
		if surplus {
			s.graceLeft -= took
		}
		if e.Truncated && s.graceLeft <= 0 {
			return s.stopOrFinish(e)
		}
	}
}

// stopOrFinish never stops a statement that may have made part of its changes.
func (s *session) stopOrFinish(e *execution) error {
	transactionID, err := s.ask("SELECT pg_catalog.pg_current_xact_id_if_assigned()")
	if err != nil {
		return err
	}
	if transactionID[0] != nil {
		return s.fetch(e, 0)
	}
	e.Stopped = true
	return s.send(&pgproto3.Close{ObjectType: 'P'})
}

// fetch reads up to limit rows, or all if it is 0.
func (s *session) fetch(e *execution, limit uint32) error {
	err := s.send(&pgproto3.Execute{MaxRows: limit}, &pgproto3.Flush{})
	for err == nil {
		room := s.bytesLeft
		if e.Truncated || s.rowsLeft <= 0 {
			room = 0
		}
		var m message
		if m, err = s.next(room); err != nil {
			break
		}
		switch m.kind {
		case rowDescription:
			err = s.keepColumns(e, m)
		case dataRow:
			err = s.keepRow(e, m)
		case portalSuspended:
			return nil
		case commandComplete, emptyQuery:
			e.Command, e.complete = commandTag(m, e.rowCount), true
			return nil
		}
	}
	return err
}

func (s *session) keepColumns(e *execution, m message) error {
	if m.size > s.bytesLeft {
		e.Truncated, s.result.Truncated = true, true
		return nil
	}
	s.bytesLeft -= m.size
	var description pgproto3.RowDescription
	err := description.Decode(m.body)
	for _, field := range description.Fields {
		t := columnType{field.DataTypeOID, field.TypeModifier}
		e.Columns, e.types = append(e.Columns, Column{Name: string(field.Name), Type: s.typeNames[t]}), append(e.types, t)
		s.bytesLeft -= len(s.typeNames[t])
	}
	return err
}

func (s *session) keepRow(e *execution, m message) error {
	e.rowCount++
	if m.cut() {
		e.Truncated, s.result.Truncated = true, true
		return nil
	}
	row, err := decodeRow(m)
	e.Rows = append(e.Rows, row)
	s.rowsLeft--
	s.bytesLeft -= m.size
	return err
}

// commandTag corrects the count, which PostgreSQL gives for the last batch only.
func commandTag(m message, rowCount int) string {
	tag := strings.TrimSuffix(string(m.body), "\x00")
	if verb := strings.TrimRight(tag, "0123456789"); rowCount > 0 && verb != tag {
		return verb + strconv.Itoa(rowCount)
	}
	return tag
}

// nameTypes asks within the statement's transaction, which may be the only one to know a type.
func (s *session) nameTypes(e *execution) error {
	var unnamed []int
	var calls []string
	for i, t := range e.types {
		if e.Columns[i].Type == "" {
			unnamed = append(unnamed, i)
			calls = append(calls, fmt.Sprintf("pg_catalog.format_type('%d', '%d')", t.oid, t.modifier))
		}
	}
	if len(unnamed) == 0 {
		return nil
	}
	names, err := s.ask("SELECT " + strings.Join(calls, ", "))
	for n, name := range names {
		i := unnamed[n]
		e.Columns[i].Type, s.typeNames[e.types[i]] = *name, *name
		s.bytesLeft -= len(*name)
	}
	return err
}
