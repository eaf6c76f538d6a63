package session

import (
	"bytes"
	"hash/maphash"
	"sync"
	"unique"

	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

// What is remembered of one client's named statements. Further ones pin it to its backend.
const (
	maxClientStatements     = 4096
	maxClientStatementBytes = 8 << 20
)

// statement is one Parse of a client.
type statement struct {
	name    string
	serial  uint64 // unique in the pool
	effects sqlscan.Effects
	hazards *sqlscan.Hazards // that its effects come from
	// tooLarge statements are not remembered, and so cannot move to another backend.
	tooLarge bool

	// The unnamed statement changes with most queries, so it reuses a buffer.
	unnamedBody []byte

	// A named one's text is stored once for all the clients that have it.
	text      unique.Handle[string]
	types     string // the parameters', as in Parse
	described bool
	result    string // from wire.ResultType; empty for no rows
	settings  overrides
	private   bool // it was parsed under settings that are not known
	form      unique.Handle[form]
}

// form is all that must be equal for one client to use a statement that another prepared.
type form struct {
	text          unique.Handle[string]
	types, result string
	settings      overrides // they decide what constants mean
}

func (s *statement) sql() string {
	if s.name == "" {
		return string(untilZero(s.unnamedBody))
	}
	return s.text.Value()
}

// repeatedBy reports whether s and a Parse are the same unnamed statement. s may be nil.
func (s *statement) repeatedBy(parse *clientMessage) bool {
	return s != nil && s.name == "" && !s.tooLarge && len(parse.name) == 0 && parse.whole && bytes.Equal(s.unnamedBody, parse.rest)
}

func (s *statement) size() int { return len(s.name) + len(s.text.Value()) + len(s.types) }

// statements are those that PostgreSQL has confirmed to a client.
type statements struct {
	named     map[string]*statement
	bytes     int
	unnamed   *statement
	untracked bool // the backend may hold named ones beyond the limits

	// These last as long as the client holds its backend.
	portals    map[string]*statement // those made from suspect statements
	spares     []*statement          // former unnamed ones, to be used again
	repeatable *statement            // the last Parse of this batch, until a statement is described or closed
	unusual    bool                  // a statement has been parsed whose Bind needs a look
}

func (ss *statements) find(name []byte) *statement {
	if len(name) == 0 {
		return ss.unnamed
	}
	return ss.named[string(name)]
}

func (ss *statements) hasRoomFor(size int) bool {
	return len(ss.named) < maxClientStatements && ss.bytes+size <= maxClientStatementBytes
}

func (ss *statements) add(s *statement) {
	if s == ss.unnamed {
		return
	}
	ss.remove(s.name)
	if s.name == "" {
		ss.unnamed = s
		return
	}
	if ss.named == nil {
		ss.named = map[string]*statement{}
	}
	ss.named[s.name] = s
	ss.bytes += s.size()
}

// What a backend keeps for the next unnamed statements. A pipeline has many in flight.
const (
	maxSpares   = 256
	keptUnnamed = 2 << 10 // bytes in each
)

func (ss *statements) remove(name string) {
	if s := ss.named[name]; s != nil {
		ss.bytes -= s.size()
		delete(ss.named, name)
	} else if name == "" && ss.unnamed != nil {
		if cap(ss.unnamed.unnamedBody) <= keptUnnamed && len(ss.spares) < maxSpares {
			ss.spares = append(ss.spares, ss.unnamed)
		}
		ss.unnamed = nil
	}
}

func (m *Machine) newStatement(message *clientMessage) *statement {
	ss := &m.statements
	var effects sqlscan.Effects
	if ss.unnamed.repeatedBy(message) && ss.unnamed.hazards == m.hazards {
		effects = ss.unnamed.effects
	} else {
		effects = m.scan(message)
	}

	var s *statement
	if spares := len(ss.spares); spares > 0 && len(message.name) == 0 {
		s, ss.spares = ss.spares[spares-1], ss.spares[:spares-1]
	} else {
		s = &statement{}
	}
	body := s.unnamedBody[:0]
	*s = statement{}
	s.serial, s.effects, s.tooLarge = m.Shared.serials.Add(1), effects, !message.whole
	s.hazards, s.settings, s.private = m.hazards, m.state.settings, m.state.unsure()
	if len(message.name) == 0 {
		if !s.tooLarge {
			s.unnamedBody = append(body, message.rest...)
		}
		return s
	}
	s.name = string(message.name)
	if s.tooLarge = s.tooLarge || !ss.hasRoomFor(len(message.rest)); !s.tooLarge {
		s.text = unique.Make(string(message.text))
		s.types = string(message.rest[min(len(message.text)+1, len(message.rest)):])
	}
	return s
}

// refresh judges a statement again if the database's code has changed since it was parsed.
func (m *Machine) refresh(s *statement) {
	if s.hazards != m.hazards && !s.tooLarge {
		s.hazards, s.effects = m.hazards, m.hazards.Scan([]byte(s.sql()))
	}
}

// AnswerAlone answers a named Parse and its Sync without a backend, if another client
// of the pool has prepared the same. Some clients prepare with a blocking call while
// their other connections hold every backend, and would wait for themselves.
func (m *Machine) AnswerAlone(chunk []byte) (reply []byte, taken int) {
	var message clientMessage
	if !m.TakesTurns() || chunk[0] != wire.Parse || !message.read(chunk) || !message.whole || len(message.name) == 0 {
		return nil, 0
	}
	body, _, _ := wire.Head(chunk, maxTextSize)
	const sync = "S\x00\x00\x00\x04"
	taken = wire.HeaderSize + len(body) + len(sync)
	if len(chunk) < taken || string(chunk[taken-len(sync):taken]) != sync || m.statements.find(message.name) != nil || !m.statements.hasRoomFor(len(body)) {
		return nil, 0
	}
	s := m.newStatement(&message)
	if !m.Shared.valid.has(s) {
		return nil, 0
	}
	m.statements.add(s)
	m.scanned = nil
	return wire.AppendReady(wire.AppendMessage(nil, wire.ParseComplete)), taken
}

// maxValidTexts bounds validTexts, which starts over when it is full.
const maxValidTexts = 4096

// validTexts remembers, by hash, the named statements that PostgreSQL has accepted.
// A wrong entry only delays an error until the statement is used.
type validTexts struct {
	mu     sync.Mutex
	seed   maphash.Seed
	hashes map[uint64]struct{}
}

func (v *validTexts) hash(s *statement) uint64 {
	return maphash.String(v.seed, s.text.Value()) ^ maphash.Comparable(v.seed, [2]string{s.types, s.settings.encoded()})
}

func (v *validTexts) add(s *statement) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.hashes == nil || len(v.hashes) >= maxValidTexts {
		v.seed, v.hashes = maphash.MakeSeed(), map[uint64]struct{}{}
	}
	v.hashes[v.hash(s)] = struct{}{}
}

func (v *validTexts) has(s *statement) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.hashes == nil {
		return false
	}
	_, found := v.hashes[v.hash(s)]
	return found
}
