package session

import (
	"strings"

	"axiomdb/proxy/internal/wire"
)

// ownName is the statement through which the gateway runs its SQL. A simple
// query would be shorter, but it would destroy the client's unnamed statement.
const ownName = "axiomdb gateway"

// PlainIsolation comes before a query of the gateway's, and lasts only for its transaction.
// Under a client's default of serializable and deferrable, the query would wait for other sessions.
const PlainIsolation = "SET transaction_isolation = 'read committed'"

const readOnlySetting = "default_transaction_read_only"

// ownWork is the state of the gateway's own requests on the present backend.
type ownWork struct {
	resting       bool       // they were sent by Rest
	transactions  int        // of the gateway's, in flight
	evicted       bool       // the backend has been trimmed for this client
	describeNext  *statement // the Parse that is passing needs a Describe behind it
	restoring     *statement // it is being prepared again, for the client's message that waits
	waiting       byte       // that message's type
	restoreFailed bool
	changed       *statement // its result is no longer what the client was told
	types         string     // from the last ParameterDescription
	rows          [][]string
	rowBytes      int
	failure       *wire.Error // of the transaction under way
	deallocated   int         // DEALLOCATE commands that the oldest request has completed
	unsuitable    *SettingsError
}

// ask puts a message of the gateway's before the client's next one.
func (m *Machine) ask(r request, body ...string) {
	out := m.outgoing.insertion()
	*out = wire.AppendMessage(*out, r.kind, body...)
	if m.exchange.request(r); r.author == byGateway && endsBatch(r.kind) {
		m.own.transactions++
	}
}

func (m *Machine) closeOwnStatement() {
	m.ask(request{kind: wire.Close, author: byGateway}, "S"+ownName+"\x00")
}

// run sends statements as one transaction of the gateway's own.
func (m *Machine) run(purpose purpose, statements ...string) {
	if m.Replication { // Such a backend takes only simple queries.
		m.ask(request{kind: wire.Query, author: byGateway, purpose: purpose}, strings.Join(statements, ";"), "\x00")
		return
	}
	for _, sql := range statements {
		m.closeOwnStatement() // An earlier failure may have left it.
		m.ask(request{kind: wire.Parse, author: byGateway}, ownName+"\x00", sql, "\x00\x00\x00")
		m.ask(request{kind: wire.Bind, author: byGateway}, "\x00"+ownName+"\x00\x00\x00\x00\x00\x00\x00")
		m.ask(request{kind: wire.Execute, author: byGateway}, "\x00\x00\x00\x00\x00")
	}
	m.closeOwnStatement()
	m.ask(request{kind: wire.Sync, author: byGateway, purpose: purpose})
}

// prepareBackend runs what must come before a transaction of the client's.
func (m *Machine) prepareBackend() (Need, error) {
	b := m.backend
	if m.own.unsuitable != nil {
		if m.state.refused || m.pins() != 0 {
			return Nothing, m.own.unsuitable
		}
		m.state.refused = true // The fault may lie in what earlier clients did to this backend.
		return UnusedBackend, nil
	}
	m.own.resting = false
	readOnly := m.mustOnlyRead()
	wrongAccess := readOnly && !b.readOnly || !readOnly && b.forcedReadOnly
	if m.yielding && m.canAwaitBatch() {
		return AwaitRest, nil
	}
	if m.inTransaction || m.exchange.midBatch || m.exchange.lost {
		return Nothing, nil
	}
	if m.exchange.owed.len() > 0 {
		if wrongAccess && m.canAwaitBatch() {
			return AwaitAnswers, nil // Only then is it known whether this message starts a transaction.
		}
		return Nothing, nil
	}

	if m.Shared != nil {
		if m.needsReset() || b.applicationName != m.ApplicationName {
			// If this fails, the client's statement must not run, so it cannot be sent along.
			m.applySettings()
			return AwaitAnswers, nil
		}
		m.state.suspectIf(m.state.pins&pinUnknown != 0)
		if !m.own.evicted {
			m.own.evicted = true
			m.evictOldest()
		}
		if b.sequences != 0 && b.sequences != m.state.sequences {
			m.discardSequences()
		}
	}
	if wrongAccess {
		value := "off"
		if b.forcedReadOnly = readOnly; readOnly {
			value = "on"
		}
		m.run(plain, "SET "+readOnlySetting+" = "+value)
	}
	if m.replay != nil {
		return m.repeatOpening(), nil
	}
	return Nothing, nil
}

// canAwaitBatch reports whether whole batches of the client's are in flight, whose answers come without a Flush.
func (m *Machine) canAwaitBatch() bool {
	return !m.exchange.drained() && m.exchange.atBatchEnd() && !m.RunningOwn()
}

// SettingsError means that backends refuse the client's settings.
type SettingsError struct{ Cause wire.Error }

func (e *SettingsError) Error() string { return e.Cause.Message }

// finished notes the end of one of the gateway's own transactions.
func (m *Machine) finished(purpose purpose) (forClient []byte, err error) {
	failure, rows := m.own.failure, m.own.rows
	m.own.failure, m.own.rows, m.own.rowBytes = nil, nil, 0
	m.own.transactions--
	switch {
	case purpose == inspecting:
		return m.inspected(rows, failure == nil), nil
	case purpose == readingCustom:
		m.readCustom(rows, failure == nil)
	case (purpose == applyingSettings || purpose == resettingSettings) && failure != nil:
		m.own.unsuitable = &SettingsError{Cause: *failure}
	case purpose == resettingSettings:
		m.backend.forcedReadOnly, m.backend.suspectClient = false, 0
		fallthrough
	case purpose == applyingSettings:
		m.backend.settings, m.backend.applicationName, m.state.refused = m.state.settings, m.ApplicationName, false
	case purpose == discardingSequences && failure != nil:
		return nil, &SettingsError{Cause: *failure}
	}
	return nil, nil
}
