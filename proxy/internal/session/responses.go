package session

import (
	"bytes"
	"slices"

	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

// maxCaptured bounds a message that the machine reads. A RowDescription is at most about 140 KiB.
const maxCaptured = 256 << 10

// FromBackend takes bytes of the backend and returns those for the client, which
// may alias chunk, and the number of the client's transactions that ended in them.
func (m *Machine) FromBackend(chunk []byte) (forward []byte, transactions int, err error) {
	forward = chunk[:0]
	inPlace := true // forward is chunk[:offset]
	keep := func(offset, size int) {
		if inPlace {
			forward = chunk[:offset+size]
		} else {
			forward = append(forward, chunk[offset:offset+size]...)
		}
	}
	for offset := 0; offset < len(chunk) && err == nil; {
		rest := chunk[offset:]
		if m.responses.AtBoundary() {
			if m.closing {
				m.exchange.lost = true
				break
			}
			if size := m.passAnswers(rest); size > 0 {
				keep(offset, size)
				offset += size
				continue
			}
			m.hiding, m.capturing = m.treatment(rest[0])
		}
		var piece wire.Piece
		if piece, err = m.responses.Next(rest); err != nil {
			break
		}
		if m.capturing {
			m.body = append(m.body, piece.Body[:min(len(piece.Body), maxCaptured-len(m.body))]...)
		}
		if piece.Type == wire.ReadyForQuery && len(piece.Body) > 0 {
			if m.inTransaction = piece.Body[0] != wire.Idle; !m.inTransaction && !m.hiding {
				transactions++
			}
		}
		if m.hiding {
			inPlace = false
		} else {
			keep(offset, piece.Size)
		}
		offset += piece.Size
		if piece.Last {
			var addition []byte
			if addition, err = m.respond(piece.Type); addition != nil {
				forward, inPlace = append(slices.Clip(forward), addition...), false
			}
		}
	}
	return forward, transactions, err
}

// passAnswers is the fast way through results and pipelines. It notes the whole messages
// at the start of chunk that go to the client unread, and returns their size.
func (m *Machine) passAnswers(chunk []byte) (passed int) {
	for {
		rest, oldest := chunk[passed:], m.exchange.owed.at(0)
		size := wire.WholeSize(rest)
		if size == 0 || oldest.author != byClient {
			return passed
		}
		switch rest[0] {
		case wire.DataRow, wire.CopyData:
			size = wire.SkipRows(rest)
		case wire.ParseComplete, wire.BindComplete, wire.RowDescription, wire.NoData, wire.CommandComplete:
			if oldest.purpose == learning || oldest.purpose == running {
				return passed
			}
		default:
			return passed
		}
		m.lastResponse = rest[0]
		if m.exchange.response(rest[0]); rest[0] == wire.ParseComplete && !m.exchange.lost {
			m.parsed(oldest)
		}
		passed += size
	}
}

// treatment decides, from its type alone, whether a message is kept from the client and whether it is read.
func (m *Machine) treatment(messageType byte) (hide, capture bool) {
	oldest := m.exchange.owed.at(0)
	switch messageType {
	case wire.Notification:
		return false, false
	case wire.ParameterStatus:
		return oldest.author == byGateway, true
	case wire.ReadyForQuery:
		return oldest.author == byGateway && m.exchange.expectsReady(), false
	case wire.ErrorResponse:
		hide = oldest.author != byClient
		return hide, hide || oldest.purpose == using
	case wire.CommandComplete:
		return oldest.author != byClient, oldest.purpose == running
	}
	return oldest.author != byClient, (oldest.author != byClient || oldest.purpose == learning) && messageType != wire.Notice
}

// respond notes a whole message, and returns what the client gets in addition.
func (m *Machine) respond(messageType byte) (addition []byte, err error) {
	oldest, body, answersOldest := m.exchange.owed.at(0), m.body, m.exchange.expectsReady()
	m.body = nil
	if !m.hiding {
		m.lastResponse = messageType
	}
	if m.exchange.response(messageType); messageType == wire.ParameterStatus {
		m.reported(body)
	}
	if m.exchange.lost || oldest.author == byClient && m.Shared == nil {
		return nil, nil
	}

	switch messageType {
	case wire.ReadyForQuery:
		if answersOldest {
			return m.ready(oldest)
		}
	case wire.ErrorResponse:
		return m.failed(oldest, body), nil
	case wire.ParseComplete:
		m.parsed(oldest)
	case wire.CloseComplete:
		switch oldest.purpose {
		case closing:
			m.forget(oldest.statement.name)
		case evicting:
			m.backend.drop(oldest.statement.name)
		}
	case wire.ParameterTypes:
		m.own.types = string(body)
	case wire.RowDescription:
		m.gotDescription(oldest, body)
	case wire.NoData:
		m.gotDescription(oldest, nil)
	case wire.DataRow:
		m.gotRow(oldest, body)
	case wire.CommandComplete:
		if oldest.purpose == running {
			m.completed(oldest, string(untilZero(body)))
		}
	}
	return nil, nil
}

func (m *Machine) gotDescription(r request, columns []byte) {
	s := r.statement
	if r.purpose == learning {
		s = m.statements.unnamed
	}
	if s == nil || r.purpose != describing && (r.purpose != learning || s.described) {
		return
	}
	result := ""
	if columns != nil {
		result = wire.ResultType(columns)
	}
	m.described(s, m.own.types, result)
}

func (m *Machine) reported(body []byte) {
	name, value, _ := bytes.Cut(body, []byte{0})
	if string(name) == readOnlySetting {
		m.backend.readOnly = string(untilZero(value)) == "on"
	}
	m.state.suspectIf(!m.hiding)
}

func (m *Machine) ready(r request) (addition []byte, err error) {
	m.own.deallocated = 0
	if r.author == byGateway {
		return m.finished(r.purpose)
	}
	if r.kind == wire.Query {
		m.forget("")
	}
	return nil, nil
}

func (m *Machine) gotRow(r request, body []byte) {
	if r.author != byGateway {
		return
	}
	row := wire.Columns(body)
	if m.own.rowBytes += len(body); m.own.rowBytes > maxSettingsSize {
		m.own.failure = &wire.Error{Code: "54000", Message: "the session's settings are too large"}
	} else if len(row) == 2 {
		m.own.rows = append(m.own.rows, row)
	}
}

func (m *Machine) failed(r request, body []byte) (addition []byte) {
	if r.kind == wire.Parse && r.purpose != plain && r.statement.name == "" {
		// PostgreSQL drops the unnamed statement before it parses the next.
		if m.backend.drop(""); r.purpose == defining {
			m.statements.remove("")
		}
	}
	if !m.capturing {
		return nil
	}
	failure, fatal := wire.ParseError(body)
	switch {
	case !m.hiding:
		// Something that we cannot see, such as a stored function, has deallocated the statement.
		const noSuchStatement = "26000"
		m.backend.Unreliable = m.backend.Unreliable || failure.Code == noSuchStatement && m.statements.named[r.statement.name] == r.statement
		return nil
	case r.author == byGateway && !fatal:
		m.own.failure = &failure
		return nil
	}

	m.lastResponse = wire.ErrorResponse
	if m.own.restoreFailed = r.statement != nil && r.statement == m.own.restoring; m.own.restoreFailed && m.own.waiting == wire.Describe {
		// PostgreSQL has sent these by the time it checks a statement.
		const inFailedTransaction = "25P02"
		if failure.Code != inFailedTransaction {
			addition = wire.AppendMessage(nil, wire.ParameterTypes, r.statement.types)
		}
	}
	if r.purpose == refusing && !fatal {
		return wire.AppendError(addition, resultChanged())
	}
	return wire.AppendMessage(addition, wire.ErrorResponse, string(body))
}

// completed notes the tag of a command in suspect SQL.
func (m *Machine) completed(r request, tag string) {
	switch tag {
	case "DISCARD ALL", "DEALLOCATE ALL":
		m.statements.named, m.statements.bytes, m.statements.untracked = nil, 0, false
		m.backend.statements, m.backend.statementBytes = nil, 0
		if tag == "DISCARD ALL" && m.exchange.owed.len() <= 1 {
			m.state.lasting &^= pinSettings
		}
	case "DEALLOCATE":
		if r.kind == wire.Execute {
			m.own.deallocated = 0
		}
		references := r.statement.effects.References
		for m.own.deallocated < len(references) && references[m.own.deallocated].Verb != sqlscan.Deallocate {
			m.own.deallocated++
		}
		if m.own.deallocated == len(references) {
			m.state.lasting |= pinUnknown // It stood in a part of the text that was not read.
			return
		}
		m.forget(references[m.own.deallocated].Name)
		m.own.deallocated++
	case "SET":
		if r.statement.tooLarge {
			m.state.lasting |= pinSettings
		}
	}
}
