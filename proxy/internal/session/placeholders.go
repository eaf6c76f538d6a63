package session

import (
	"slices"

	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

// A custom setting is null until it is first set. PostgreSQL then makes a placeholder for it, which reads as empty
// for the rest of the backend's life. So a client that may read one that only others have set needs a new backend.
//
// A backend cannot be changed in the middle of a transaction. Until a client has set all such names, it therefore runs
// only whole transactions that read none, and the opening of a transaction, which can be repeated on another backend.

const (
	// anyName stands for the names that were computed, or too many.
	anyName = "?"

	maxOpeningStatements = 16
	maxOpeningSize       = 4 << 10 // of each
)

// placeholders maps the name of each to the client that made it.
type placeholders map[string]uint64

func (p *placeholders) add(name string, client uint64) {
	if _, exists := (*p)[name]; exists {
		return
	}
	if *p == nil {
		*p = placeholders{}
	}
	if len(*p) >= sqlscan.MaxCustomSettings {
		name = anyName
	}
	(*p)[name] = client
}

func (p *placeholders) addAll(e *sqlscan.Effects, client uint64) {
	for _, name := range e.CustomSettings {
		p.add(name, client)
	}
	for _, name := range e.LocalNames {
		p.add(name, client)
	}
	if e.Flags&(sqlscan.UnknownSetting|sqlscan.UnknownLocal) != 0 {
		p.add(anyName, client)
	}
}

// opening is how far a client has come on a backend that has other clients' placeholders.
type opening struct {
	foreign    []string // the names of those that the client has yet to set itself
	statements []string // that a new backend must run first
	inFlight   bool     // a statement has been let through, whose outcome is not known yet
	doubted    bool     // the backend has yet to be inspected
}

func (o *opening) mayBeRead(e *sqlscan.Effects) bool {
	return e.Flags&sqlscan.UnknownRead != 0 || slices.ContainsFunc(o.foreign, func(name string) bool {
		return slices.Contains(e.ReadNames, name) || name == anyName && e.ReadNames != nil
	})
}

func (m *Machine) findForeignPlaceholders() {
	for name, maker := range m.backend.placeholders {
		if _, own := m.state.defined[name]; !own && maker != m.id {
			m.opening.foreign = append(m.opening.foreign, name)
		}
	}
}

// define notes the settings that a statement sets, as it is about to run.
func (m *Machine) define(e *sqlscan.Effects) {
	if e.Flags&(sqlscan.SetsCustom|sqlscan.LocalSettings) != 0 {
		m.state.defined.addAll(e, m.id)
		m.backend.placeholders.addAll(e, m.id)
	}
}

// defineAll is for a backend that is given the client's settings.
func (m *Machine) defineAll() {
	for name := range m.state.defined {
		m.backend.placeholders.add(name, m.id)
	}
}

// avoidPlaceholders judges the message at the start of rest, on a backend that has foreign ones.
func (m *Machine) avoidPlaceholders(kind byte, message *clientMessage, rest []byte) Need {
	o, e := &m.opening, &m.exchange
	if o.doubted && m.Idle() && m.pins() == 0 {
		return AwaitRest // What the client has left here must be read before the backend can be replaced.
	}
	if runs := kind == wire.Query || kind == wire.Bind || kind == wire.FunctionCall || kind == wire.Parse && !message.whole; !runs || e.skipping {
		return Nothing
	}
	if o.inFlight && !e.drained() {
		return m.drain()
	}
	if o.inFlight = false; e.lost || e.copying || m.pins() != 0 {
		o.foreign = nil
		return Nothing
	}

	text, effects := m.aboutToRun(kind, message)
	size, hasParameters := sqlscan.Opening(text)
	// What a statement sets counts only if it cannot have read that first.
	sets, reads := effects, o.mayBeRead(&effects)
	if reads {
		sets = sqlscan.Scan(text[:size])
	}
	var set placeholders
	set.addAll(&sets, m.id)
	if kind == wire.Bind {
		named := m.boundEffects(&sets, message)
		set.addAll(&named, m.id)
	}
	left := slices.DeleteFunc(slices.Clone(o.foreign), func(name string) bool { _, found := set[name]; return found })

	lasting := sqlscan.Suspect | sqlscan.Unmovable | sqlscan.Begins
	if m.Shared.Roomy.Load() {
		lasting |= sqlscan.Sequences // There, a client can count on currval.
	}
	repeatable := text != nil && size == len(text) && size <= maxOpeningSize && len(o.statements) < maxOpeningStatements && !hasParameters
	switch {
	case len(left) == 0:
	case repeatable && (kind == wire.Query || m.inTransaction || effects.Flags&sqlscan.Begins != 0 || endsBatchSoon(rest)):
		o.statements = append(o.statements, string(text))
	case !m.KeepsBackend && !m.inTransaction && !reads && effects.Flags&lasting == 0 && (kind == wire.Query || endsBatchSoon(rest)):
		// The backend may be replaced in the client's next transaction, so a function that is not known yet must show before.
		m.backend.journal.urgent = m.backend.journal.urgent || effects.Flags&sqlscan.Sequences != 0
	case !e.drained():
		return m.drain()
	default:
		m.replay = o.statements
		return UnusedBackend
	}
	o.foreign, o.inFlight = left, true
	return Nothing
}

// aboutToRun returns the SQL that a message runs, or nil if that is not known.
func (m *Machine) aboutToRun(kind byte, message *clientMessage) ([]byte, sqlscan.Effects) {
	if kind == wire.Query && message.whole {
		return message.text, m.scan(message)
	}
	s := m.statements.find(message.name)
	if pending, _ := m.exchange.lastDefining(message.name); pending.statement != nil {
		s = pending.statement
	}
	if kind != wire.Bind || s == nil || s.tooLarge {
		return nil, sqlscan.Effects{Flags: sqlscan.Unknown}
	}
	m.refresh(s)
	return []byte(s.sql()), s.effects
}

// endsBatchSoon reports whether nothing else runs between the message at the start of rest and a Sync.
func endsBatchSoon(rest []byte) bool {
	for size := wire.WholeSize(rest); size > 0 && len(rest) > size; size = wire.WholeSize(rest) {
		if rest = rest[size:]; rest[0] != wire.Describe && rest[0] != wire.Execute && rest[0] != wire.Close {
			return rest[0] == wire.Sync
		}
	}
	return false
}

// repeatOpening brings a new backend to where the client believes itself to be.
// A statement that failed there fails here too, so errors need no care.
func (m *Machine) repeatOpening() Need {
	for _, sql := range m.replay {
		m.ask(request{kind: wire.Query, author: byGateway}, sql, "\x00")
	}
	m.replay, m.backend.unnamed = nil, 0
	m.defineAll()
	return AwaitAnswers
}
