// Package session is the protocol state machine of one client and its backends.
// It does no I/O: bytes go in, and bytes and decisions come out.
//
// The client's messages are never rewritten. Where a backend is not yet as the
// client expects it, the machine puts requests of its own in front, and takes
// their answers out of the stream. What it knows of a backend it learns from
// answers, never from what was asked, so errors and pipelines cannot mislead it.
package session

import (
	"errors"
	"sync/atomic"

	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

// ErrTerminated means that the client said goodbye. Its Terminate is not forwarded.
var ErrTerminated = errors.New("the client ended its session")

// Config describes a client.
type Config struct {
	// Shared is set for a client whose backends serve others too. It is its pool's.
	Shared *Shared
	// KeepsBackend is set for such a client in session mode.
	KeepsBackend bool
	// Replication is set for a logical replication connection, whose backend is its own.
	Replication bool
	// ApplicationName is the startup parameter of that name.
	ApplicationName string
}

// Machine follows both directions of a session that starts logged in and idle.
// It is not safe for concurrent use.
type Machine struct {
	Config
	backend  *Backend // nil while the client has none
	exchange exchange

	// The client's stream.
	requests     wire.Scanner
	outgoing     splice
	dropping     bool // the current message is not forwarded
	abandonUntil byte // the message type that ends the request being dropped
	search       *sqlscan.Search
	scanned      *sqlscan.Effects // of the current message, if its text is long

	// The backend's stream.
	responses         wire.Scanner
	hiding, capturing bool // of the current message
	body              []byte
	lastResponse      byte // the last one that the client saw
	closing           bool

	inTransaction bool
	wantReadOnly  bool
	restriction   *restriction // nil unless the quota restricts the client
	yielding      bool
	id            uint64 // unique in the pool
	own           ownWork

	statements statements
	state      sessionState
	hazards    *sqlscan.Hazards // the pool's, as of the current message
	opening    opening
	replay     []string // the opening that was run on a backend that has been replaced
}

// New returns the machine of a client that has no backend yet.
func New(config Config) *Machine {
	m := &Machine{Config: config}
	if m.Shared != nil {
		m.id = m.Shared.serials.Add(1)
	}
	return m
}

// Attach gives the client a backend, which must be idle.
func (m *Machine) Attach(b *Backend) {
	m.backend = b
	m.exchange = exchange{owed: b.spareQueue}
	m.statements.spares, b.spareStatements = b.spareStatements, nil
	if m.Shared != nil {
		b.Used = true
		b.clock++
		b.lastClient = m.id
		if b.doubt != nil {
			m.noteEffects(b.doubt)
			b.doubt, m.opening.doubted = nil, true
		}
		if len(b.placeholders) > 0 {
			m.findForeignPlaceholders()
		}
	}
}

// Detach takes the backend away.
func (m *Machine) Detach() {
	if m.exchange.owed.len() == 0 {
		m.backend.spareQueue = m.exchange.owed
	}
	m.backend.spareStatements, m.statements.spares, m.statements.repeatable = m.statements.spares, nil, nil
	m.backend, m.exchange, m.own, m.responses = nil, exchange{}, ownWork{}, wire.Scanner{}
	m.statements.portals, m.statements.unusual, m.yielding = nil, false, false
	m.opening, m.inTransaction = opening{}, false
}

// TakesTurns reports whether the client gives its backend back between transactions.
func (c Config) TakesTurns() bool { return c.Shared != nil && !c.KeepsBackend }

// Rest says what to do while neither side is being read: send these bytes to the
// backend, or give the backend back because the client has nothing on it.
func (m *Machine) Rest() (send []byte, giveBack bool) {
	e := &m.exchange
	if !m.TakesTurns() || m.backend == nil || m.inTransaction || e.owed.len() > 0 || e.midBatch || e.lost || !m.betweenMessages() {
		return nil, false
	}
	if e.spareReadies == 0 && m.state.suspect == 0 {
		m.state.localSettings = false
		return nil, m.Pin() == ""
	}
	m.outgoing.start(nil, m.backend)
	if e.spareReadies > 0 {
		// Whatever was still to come arrives before the answer to this.
		m.closeOwnStatement()
		m.ask(request{kind: wire.Sync, author: byGateway})
	} else {
		m.inspect()
	}
	m.own.resting = true
	return m.outgoing.finish(), false
}

// EndPreparation returns a Sync for a client that has only prepared statements and sent none, as asyncpg
// does. That ends an implicit transaction in which nothing has run. It is for when the client has gone quiet.
func (m *Machine) EndPreparation() (send []byte) {
	e := &m.exchange
	if m.backend == nil || m.inTransaction || !e.midBatch || e.executed || e.skipping || m.Running() || !m.betweenMessages() {
		return nil
	}
	m.outgoing.start(nil, m.backend)
	m.ask(request{kind: wire.Sync, author: byGateway})
	m.own.resting = true
	return m.outgoing.finish()
}

// Yield makes a client that pipelines without a pause stop at its next batch, so that others get a turn.
func (m *Machine) Yield(on bool) { m.yielding = on && m.Pin() == "" }

// SetReadOnly makes the client's transactions read-only by default, or ends that, from its next one on.
func (m *Machine) SetReadOnly(on bool) { m.wantReadOnly = on }

// Abandon drops the client's next request, which no backend has seen, as a backend
// does after an error: one query, or extended messages through their Sync.
func (m *Machine) Abandon(messageType byte) {
	m.abandonUntil = wire.Sync
	if endsBatch(messageType) {
		m.abandonUntil = messageType
	}
}

// StopForwarding makes FromBackend pass only the rest of the current message,
// so that the gateway can have the last word.
func (m *Machine) StopForwarding() { m.closing = true }

// BetweenResponses reports whether a message of the gateway can go to the client now.
func (m *Machine) BetweenResponses() bool { return m.responses.AtBoundary() || m.hiding }

// EndedInError reports whether the last message for the client was an error, which then says why the backend closed.
func (m *Machine) EndedInError() bool { return m.lastResponse == wire.ErrorResponse }

// Running reports whether the backend may be working on a request.
func (m *Machine) Running() bool { return m.exchange.owed.len() > 0 || m.exchange.lost }

// RunningOwn reports whether the backend is working for the gateway, which a client's cancel must not hit.
func (m *Machine) RunningOwn() bool { return m.own.transactions > 0 && !m.exchange.lost }

// Resting reports whether the backend has yet to answer what Rest sent.
func (m *Machine) Resting() bool { return m.own.resting && !m.exchange.drained() }

// Drained reports whether FromClient can go on after it said AwaitAnswers.
func (m *Machine) Drained() bool { return m.exchange.drained() }

// Settled reports whether the backend is known to have answered everything and
// to wait for a new request. Only then can it be cleaned for another client.
func (m *Machine) Settled() bool { return m.exchange.settled() && m.betweenMessages() }

func (m *Machine) betweenMessages() bool { return m.requests.AtBoundary() && m.responses.AtBoundary() }

// InTransaction reports whether a transaction is open, also the implicit one of extended messages without a Sync.
func (m *Machine) InTransaction() bool { return m.inTransaction || m.exchange.midBatch }

// IdleInTransaction reports whether a transaction is open and it is the client's turn.
func (m *Machine) IdleInTransaction() bool {
	if m.Running() {
		return !m.exchange.awaited && !m.exchange.copying && !m.exchange.lost
	}
	return m.InTransaction()
}

// Idle reports whether ending the session now would interrupt nothing.
func (m *Machine) Idle() bool { return !m.Running() && !m.InTransaction() }

// Shared is what the clients of one pool have in common. The zero Shared is ready for use.
type Shared struct {
	// Roomy is set while the pool has a backend for every client.
	Roomy atomic.Bool
	// SeveralNames is set once the pool's clients have had more than one application name.
	SeveralNames atomic.Bool

	serials atomic.Uint64
	valid   validTexts
	hazards atomic.Pointer[sqlscan.Hazards]

	readsSequences atomic.Bool // a client has called currval or lastval
}

// Hazards returns those of the pool's database, as far as they are known.
func (s *Shared) Hazards() *sqlscan.Hazards { return s.hazards.Load() }

// SetHazards applies from each client's next message on.
func (s *Shared) SetHazards(h *sqlscan.Hazards) { s.hazards.Store(h) }
