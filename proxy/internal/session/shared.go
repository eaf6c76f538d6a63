package session

import (
	"bytes"

	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

const (
	// maxPortals bounds the portals of one transaction whose statements are suspect.
	maxPortals = 256

	// maxScannedParameters is how many of a Bind's values are read as SQL that a function may run.
	maxScannedParameters = 16
)

func untilZero(body []byte) []byte {
	if end := bytes.IndexByte(body, 0); end >= 0 {
		return body[:end]
	}
	return body
}

// admitShared is the part of admit for a backend that other clients use too.
func (m *Machine) admitShared(kind byte, message *clientMessage) (Need, error) {
	r := request{kind: kind}
	var need Need
	var err error
	restoreFailed := m.own.restoreFailed
	m.own.restoring, m.own.waiting, m.own.restoreFailed = nil, kind, false
	if endsBatch(kind) || message.statement && kind != wire.Parse && kind != wire.Bind {
		m.statements.repeatable = nil
	}
	switch {
	case restoreFailed && kind == wire.Query:
		// Our request for this query failed, and only a Sync ends the backend's skipping.
		m.dropping = true
		m.ask(request{kind: wire.Sync})
		return Nothing, nil
	case m.exchange.skipping:
	case kind == wire.Query:
		need, err = m.admitQuery(&r, message)
	case kind == wire.Parse:
		need, err = m.admitParse(&r, message)
	case kind == wire.Bind:
		need, err = m.admitBind(&r, message)
	case kind == wire.Describe && message.statement:
		// PostgreSQL describes a statement without rows from memory, even in a failed transaction.
		s := m.statements.find(message.name)
		need, err = m.align(message.name, s == nil || s.name == "" || !s.described || s.result != "")
		if len(message.name) == 0 {
			r.purpose = learning
		}
	case kind == wire.Close && message.statement:
		r.purpose, r.statement = closing, &statement{name: string(message.name)}
		m.state.suspectIf(m.statements.untracked)
	case kind == wire.Execute:
		if s := m.statements.portals[string(message.portal)]; s != nil {
			r.purpose, r.statement = running, s
		}
	case kind == wire.FunctionCall:
		m.noteUnknown()
	}
	if need == Nothing && err == nil {
		m.exchange.request(r)
	}
	return need, err
}

func (m *Machine) scan(message *clientMessage) sqlscan.Effects {
	var effects sqlscan.Effects
	if m.scanned != nil {
		effects = *m.scanned
	} else {
		effects = m.hazards.Scan(message.text)
	}
	if !message.whole {
		effects.Flags |= sqlscan.Unknown
	}
	return effects
}

func (m *Machine) admitQuery(r *request, message *clientMessage) (Need, error) {
	effects := m.scan(message)
	if effects.SettingParameters != nil || effects.Flags&sqlscan.Opaque != 0 {
		effects.Flags |= sqlscan.UnknownSetting
	}
	effects.References = m.withExecuted(effects.References)
	if need, err := m.alignReferences(effects.References); need != Nothing || err != nil {
		return need, err
	}
	m.noteEffects(&effects)
	m.define(&effects)
	if record(m, message.text, &effects); !message.whole {
		m.recordUnknown()
	}
	if effects.Flags&sqlscan.Suspect != 0 {
		r.purpose, r.statement = running, &statement{effects: effects, tooLarge: !message.whole}
	}
	if !message.whole {
		m.search = &sqlscan.Search{}
	}
	return Nothing, nil
}

func (m *Machine) admitParse(r *request, message *clientMessage) (Need, error) {
	// The unnamed statement is simply replaced. For a name in use, PostgreSQL must find a duplicate.
	if len(message.name) > 0 {
		if need, err := m.align(message.name, false); need != Nothing || err != nil {
			return need, err
		}
	}
	// A batch often repeats one statement, and is then spared a record for each time.
	s := m.statements.repeatable
	if !s.repeatedBy(message) {
		s = m.newStatement(message)
	}
	m.statements.repeatable = s
	r.purpose, r.statement = defining, s
	m.noteEffects(&s.effects)
	m.recordStatement(s)
	m.statements.unusual = m.statements.unusual || s.effects.Flags&(sqlscan.Suspect|sqlscan.LocalSettings) != 0
	if !message.whole {
		m.search = &sqlscan.Search{}
	}
	if s.name != "" && !s.tooLarge {
		m.own.describeNext = s
	}
	return Nothing, nil
}

func (m *Machine) admitBind(r *request, message *clientMessage) (Need, error) {
	if need, err := m.align(message.name, true); need != Nothing || err != nil {
		return need, err
	}
	s := m.statements.find(message.name)
	if s != nil && s.name != "" {
		r.purpose, r.statement = using, s
	}
	// Whether a Parse in flight succeeds is not known yet, so both statements count.
	if s != nil {
		m.refresh(s)
		m.noteEffects(&s.effects)
		m.recordStatement(s)
	}
	if m.statements.unusual || s != nil && s.effects.Flags&(sqlscan.Suspect|sqlscan.LocalSettings) != 0 {
		pending, sameBatch := m.exchange.lastDefining(message.name)
		if pending.statement != nil && !sameBatch && !m.exchange.drained() {
			return m.drain(), nil
		}
		if pending.statement != nil {
			s, r.purpose = pending.statement, plain
		}
	}
	if s == nil && (m.statements.untracked || m.state.pins&pinPrepared != 0) {
		m.noteUnknown()
	}
	if s == nil || s.effects.Flags&(sqlscan.Suspect|sqlscan.LocalSettings) == 0 {
		delete(m.statements.portals, string(message.portal))
		return Nothing, nil
	}

	if need, err := m.alignReferences(s.effects.References); need != Nothing || err != nil {
		return need, err
	}
	bound := m.boundEffects(&s.effects, message)
	m.noteEffects(&bound)
	m.define(&s.effects)
	m.define(&bound)
	if s.effects.Flags&sqlscan.Suspect == 0 {
		delete(m.statements.portals, string(message.portal))
		return Nothing, nil
	}
	if m.statements.portals == nil || len(m.statements.portals) >= maxPortals {
		m.statements.portals = map[string]*statement{}
	}
	m.statements.portals[string(message.portal)] = &statement{effects: s.effects}
	return Nothing, nil
}

// boundEffects are what the parameters of a Bind add to the effects of its statement.
func (m *Machine) boundEffects(e *sqlscan.Effects, bind *clientMessage) (bound sqlscan.Effects) {
	for _, position := range e.SettingParameters {
		if name, ok := wire.BindParameter(bind.rest, position); ok {
			bound.NoteSetting(name)
		} else {
			bound.Flags |= sqlscan.Suspect | sqlscan.UnknownSetting
		}
	}
	for _, position := range e.LocalParameters {
		if name, ok := wire.BindParameter(bind.rest, position); ok {
			bound.NoteLocal(name)
		} else {
			bound.Flags |= sqlscan.LocalSettings | sqlscan.UnknownLocal
		}
	}
	bound.Flags |= e.Flags & sqlscan.Opaque
	for position := 0; e.Flags&sqlscan.Dynamic != 0 && position < maxScannedParameters; position++ {
		value, ok := wire.BindParameter(bind.rest, position)
		if !ok {
			break
		}
		m.hazards.AddArgument(&bound, value)
	}
	if bound.Flags&sqlscan.Opaque != 0 {
		bound.Flags |= sqlscan.Suspect | sqlscan.UnknownSetting
	}
	return bound
}

// withExecuted adds, after each EXECUTE, what the executed statement itself refers to.
func (m *Machine) withExecuted(references []sqlscan.Reference) (all []sqlscan.Reference) {
	for _, reference := range references {
		all = append(all, reference)
		if s := m.statements.named[reference.Name]; s != nil && reference.Verb == sqlscan.Execute && len(s.effects.References) == 1 {
			all = append(all, s.effects.References[0])
		}
	}
	return all
}

func (m *Machine) alignReferences(references []sqlscan.Reference) (Need, error) {
	for i, reference := range references {
		// SQL that prepares a name itself, or has dropped it, needs nothing of ours under it.
		if m.aligned([]byte(reference.Name)) || earlierReference(references[:i], reference.Name) {
			continue
		}
		if need, err := m.align([]byte(reference.Name), reference.Verb == sqlscan.Execute); need != Nothing || err != nil {
			return need, err
		}
	}
	return Nothing, nil
}

func earlierReference(references []sqlscan.Reference, name string) bool {
	const lookBack = 100 // Keeps a long script from taking quadratic time.
	for _, reference := range references[max(0, len(references)-lookBack):] {
		if reference.Name == name {
			return true
		}
	}
	return false
}

func (m *Machine) noteEffects(effects *sqlscan.Effects) {
	if effects.Flags == 0 {
		return
	}
	m.state.note(effects)
	m.backend.Unreliable = m.backend.Unreliable || effects.Flags&sqlscan.Unmovable != 0
	m.noteSequences(effects.Flags)
}

// noteUnknown is for a request whose SQL the machine does not have.
func (m *Machine) noteUnknown() {
	m.noteEffects(&sqlscan.Effects{Flags: sqlscan.Unknown})
	m.recordUnknown()
}
