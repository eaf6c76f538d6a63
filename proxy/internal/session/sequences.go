package session

import (
	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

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
