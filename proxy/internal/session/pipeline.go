package session

import (
	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

// passRepeats is the fast way through a batch that runs one ordinary unnamed statement many times, as a pipeline does.
// It does what admit would for the whole messages at the start of chunk that go on with that, and returns their size.
func (m *Machine) passRepeats(chunk []byte) (passed int) {
	s, e := m.statements.repeatable, &m.exchange
	if s == nil || s.name != "" || s.tooLarge || s.effects.Flags&^sqlscan.Sequences != 0 || m.statements.unusual || len(m.statements.portals) > 0 ||
		e.owed.len() == 0 || e.skipping || m.own.restoring != nil || m.own.restoreFailed || m.own.unsuitable != nil ||
		m.abandonUntil != 0 || m.restriction != nil || len(m.opening.foreign) > 0 || m.dropping || m.scanned != nil {
		return 0
	}
	if last, sameBatch := e.lastAbout(nil); last.statement != s || last.purpose != defining || !sameBatch {
		return 0
	}
	for size := wire.WholeSize(chunk); size > wire.HeaderSize+1 && e.owed.len() < maxInFlight; size = wire.WholeSize(chunk) {
		r, body := request{kind: chunk[0]}, chunk[wire.HeaderSize:size]
		switch {
		case r.kind == wire.Parse && body[0] == 0 && string(body[1:]) == string(s.unnamedBody):
			r.purpose, r.statement = defining, s
		case r.kind == wire.Bind && body[0] == 0 && body[1] == 0, r.kind == wire.Execute, r.kind == wire.Describe && body[0] != wire.Statement:
		default:
			return passed
		}
		e.request(r)
		passed, chunk = passed+size, chunk[size:]
	}
	return passed
}
