package session

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"unique"

	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

// Statements keep their clients' own names on a backend. Before a client uses a
// name, the backend is aligned: it gets the client's statement under that name, or
// none. From then on whatever the client does to the name happens to both alike,
// so PostgreSQL itself gives every answer and every error. Equal statements under equal names
// are shared. Clients that use one name for different SQL pay a Parse at each change.

// What one backend keeps for the next clients. The least recently used go first.
const (
	maxBackendStatements     = 1024
	maxBackendStatementBytes = 8 << 20
)

func (m *Machine) aligned(name []byte) bool {
	mine := m.statements.find(name)
	if len(name) == 0 {
		return mine == nil && m.backend.unnamed == 0 || mine != nil && mine.serial == m.backend.unnamed
	}
	held := m.backend.statements[string(name)]
	if mine == nil || held == nil {
		return mine == nil && held == nil
	}
	held.lastUse = m.backend.clock
	// An older copy may predate a migration that no description shows, such as a new collation.
	return held.serial == mine.serial || held.form == mine.form && mine.form != unique.Handle[form]{} && held.parsedAt >= mine.serial
}

// align prepares the backend for a message about name. Unless the statement is
// to be run or described, it is enough that the name is taken.
func (m *Machine) align(name []byte, toRun bool) (Need, error) {
	if m.exchange.skipping || m.aligned(name) {
		return Nothing, nil
	}
	if m.exchange.lost || m.exchange.copying {
		return Nothing, ErrLost
	}
	if last, sameBatch := m.exchange.lastAbout(name); last.kind != 0 {
		// In the same batch, if that request fails or is skipped, so is this message.
		if sameBatch && last.purpose != running && (last.purpose != reserving || !toRun) {
			return Nothing, nil
		}
		return m.drain(), nil
	}

	mine := m.statements.find(name)
	if mine != nil && mine.name == "" && mine.result == "" {
		// The client has not been told of any columns, so there is nothing to check.
		m.ask(request{kind: wire.Parse, author: onBehalf, purpose: restoring, statement: mine}, "\x00", string(mine.unnamedBody))
		return Nothing, nil
	}
	s := cmp.Or(mine, &statement{name: string(name)})
	if m.backend.statements[s.name] != nil || s.name == "" {
		m.ask(request{kind: wire.Close, author: byGateway, purpose: evicting, statement: s}, "S", s.name, "\x00")
	}
	switch {
	case mine == nil:
		return Nothing, nil
	case !toRun:
		// An empty query parses in any state, even if the real one no longer would.
		m.ask(request{kind: wire.Parse, author: onBehalf, purpose: reserving, statement: s}, s.name, "\x00\x00", s.types)
		return Nothing, nil
	case m.own.changed == s:
		// The name is free now, so this fails and aborts the transaction as PostgreSQL's own check would.
		m.own.changed = nil
		m.ask(request{kind: wire.Describe, author: onBehalf, purpose: refusing, statement: s}, "S", s.name, "\x00")
	default:
		// The statement must not run before its result is known to be what the client expects.
		m.ask(request{kind: wire.Parse, author: onBehalf, purpose: restoring, statement: s}, s.name, "\x00", s.sql(), "\x00", s.types)
		m.describe(s)
	}
	m.own.restoring = s
	return m.drain(), nil
}

func (m *Machine) describe(s *statement) {
	m.ask(request{kind: wire.Describe, author: onBehalf, purpose: describing, statement: s}, "S", s.name, "\x00")
}

// evictOldest brings the backend a quarter below its limits. It must come first in a batch, where nothing can skip it.
func (m *Machine) evictOldest() {
	b := m.backend
	if len(b.statements) <= maxBackendStatements && b.statementBytes <= maxBackendStatementBytes {
		return
	}
	oldestFirst := slices.SortedFunc(maps.Keys(b.statements), func(x, y string) int {
		return cmp.Compare(b.statements[x].lastUse, b.statements[y].lastUse)
	})
	for _, name := range oldestFirst {
		if len(b.statements) <= maxBackendStatements*3/4 && b.statementBytes <= maxBackendStatementBytes*3/4 {
			return
		}
		b.drop(name)
		m.ask(request{kind: wire.Close, author: byGateway}, "S", name, "\x00")
	}
}

// parsed notes a ParseComplete.
func (m *Machine) parsed(r request) {
	s := r.statement
	switch {
	case r.purpose == plain:
	case r.purpose == reserving:
		m.backend.hold(s.name, &heldStatement{})
	case s.name == "":
		if r.purpose == defining {
			m.statements.add(s)
		}
		if m.backend.unnamed = s.serial; s.result != "" {
			m.backend.unnamed = uncheckedSerial
		}
	case s.tooLarge, r.purpose == defining && !m.statements.hasRoomFor(s.size()):
		s.tooLarge, m.statements.untracked = true, true
		m.forget(s.name)
	case r.purpose == defining:
		m.statements.add(s)
		m.Shared.valid.add(s)
		m.backend.hold(s.name, &heldStatement{serial: s.serial, size: s.size()})
	default:
		m.backend.hold(s.name, &heldStatement{size: s.size()}) // It is the client's once its result is checked.
	}
}

// described notes the types of a statement that was just parsed.
func (m *Machine) described(s *statement, types, result string) {
	if s.name == "" {
		m.describedUnnamed(s, types, result)
		return
	}
	held := m.backend.statements[s.name]
	if s.tooLarge || held == nil {
		return
	}
	justDefined := held.serial == s.serial
	if !s.described {
		// PostgreSQL keeps the parameter types that it first inferred, and so do we.
		m.statements.bytes += len(types) - len(s.types)
		s.described, s.types, s.result = true, types, result
		if !s.private {
			s.form = unique.Make(form{text: s.text, types: types, result: result, settings: s.settings})
		}
	}
	if result != s.result && s.effects.Flags&sqlscan.OpenResult == 0 {
		m.own.changed = s
		return
	}
	held.serial, held.parsedAt = s.serial, m.Shared.serials.Load()
	if justDefined || !m.state.unsure() && m.state.settings == s.settings {
		held.form = s.form
	}
}

// uncheckedSerial marks an unnamed statement that is nobody's yet.
const uncheckedSerial = math.MaxUint64

func (m *Machine) describedUnnamed(s *statement, types, result string) {
	if !s.described {
		s.described, s.types, s.result = true, types, result
	}
	if result == s.result || s.effects.Flags&sqlscan.OpenResult != 0 {
		m.backend.unnamed = s.serial
	} else {
		m.own.changed = s
	}
}

// forget notes that a name is free, for the client and on its backend.
func (m *Machine) forget(name string) {
	m.statements.remove(name)
	m.backend.drop(name)
}

// resultChanged is PostgreSQL's own error. Drivers know it by its routine, and prepare again.
func resultChanged() wire.Error {
	return wire.Error{Code: "0A000", Message: "cached plan must not change result type", Routine: "RevalidateCachedQuery"}
}
