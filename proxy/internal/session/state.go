package session

import (
	"math/bits"

	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

// sessionState is what a client has in its session, apart from protocol-level statements.
type sessionState struct {
	settings      overrides
	custom        []string      // the names of the custom settings that it may have set for the session
	defined       placeholders  // those that it has set at all
	sequences     uint64        // the mark of the backend that holds its currval
	drew          bool          // this transaction is an insert in autocommit
	suspect       sqlscan.Flags // what may have changed since the last inspection: those of Suspect, and Dynamic
	localSettings bool          // this transaction may have changed settings for itself
	pins          pin           // from the last inspection
	lasting       pin           // those that no inspection can lift
	refused       bool          // the last backend did not take its settings
}

// unsure reports whether the settings in force may differ from those recorded.
func (s *sessionState) unsure() bool {
	return s.suspect != 0 || s.localSettings || (s.pins|s.lasting)&(pinSettings|pinUnknown) != 0
}

func (s *sessionState) suspectIf(condition bool) {
	if condition {
		s.suspect |= sqlscan.Suspect
	}
}

func (s *sessionState) note(effects *sqlscan.Effects) {
	known := sqlscan.Effects{Flags: effects.Flags, CustomSettings: s.custom}
	known.Add(&sqlscan.Effects{CustomSettings: effects.CustomSettings})
	s.custom = known.CustomSettings
	s.suspect |= known.Flags & (sqlscan.Suspect | sqlscan.Dynamic)
	s.localSettings = s.localSettings || known.Flags&sqlscan.LocalSettings != 0
	if known.Flags&sqlscan.UnknownSetting != 0 {
		s.lasting |= pinSettings
	}
	if known.Flags&sqlscan.Unmovable != 0 {
		s.lasting |= pinUnmovable
	}
}

// pin is a reason for which a client keeps its backend between transactions.
type pin uint16

const (
	pinListen pin = 1 << iota
	pinAdvisoryLock
	pinCursor
	pinTemporary
	pinPrepared
	pinStatements
	pinSettings
	pinUnmovable
	pinUnknown
)

// PinReasons lists all that Pin can return.
func PinReasons() []string {
	return []string{
		"listen", "advisory_lock", "held_cursor", "temporary_table", "sql_prepare",
		"statement_limit", "untracked_setting", "unmovable_state", "unknown_state",
	}
}

func (m *Machine) pins() pin {
	pins := m.state.pins | m.state.lasting
	if m.statements.untracked || m.statements.unnamed != nil && m.statements.unnamed.tooLarge {
		pins |= pinStatements
	}
	if m.exchange.lost {
		pins |= pinUnknown
	}
	return pins
}

// Pin returns the first reason for which a client in transaction mode cannot leave its backend, or "".
func (m *Machine) Pin() string {
	pins := m.pins()
	if pins == 0 || !m.TakesTurns() {
		return ""
	}
	return PinReasons()[bits.TrailingZeros16(uint16(pins))]
}

// What currval and lastval return cannot be moved. A backend forgets it before it serves another client.

func (m *Machine) noteSequences(flags sqlscan.Flags) {
	if flags&sqlscan.ReadsSequences != 0 && !m.Shared.readsSequences.Load() {
		m.Shared.readsSequences.Store(true)
	}
	if flags&sqlscan.Sequences != 0 && m.backend.sequences == 0 {
		// A new mark also outdates what this client left on other backends.
		m.state.sequences = m.Shared.serials.Add(1)
		m.backend.sequences = m.state.sequences
	}
	if flags&sqlscan.Draws != 0 && !m.inTransaction {
		m.state.drew = true
	}
}

func (m *Machine) discardSequences() {
	m.backend.sequences, m.backend.unnamed = 0, 0
	m.ask(request{kind: wire.Query, author: byGateway, purpose: discardingSequences}, "DISCARD SEQUENCES\x00")
}

// MayAskForID reports, once, that the client has just inserted in autocommit, in a pool whose clients then call currval or lastval.
func (m *Machine) MayAskForID() bool {
	drew := m.state.drew
	m.state.drew = false
	return drew && m.Shared.readsSequences.Load()
}

// InsertsAgain reports whether the request at the start of chunk shows that the client will not ask for the id of its last insert.
func (m *Machine) InsertsAgain(chunk []byte) bool {
	if m.Shared == nil || !m.Shared.readsSequences.Load() {
		return false
	}
	var message clientMessage
	message.read(chunk)
	return m.firstFlags(chunk[0], &message)&(sqlscan.Draws|sqlscan.ReadsSequences) == sqlscan.Draws
}
