package session

import (
	"bytes"
	"errors"

	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

const (
	// maxTextSize is how much of a Query or Parse is read before it is forwarded. The rest streams.
	maxTextSize = 1 << 20
	// maxHeadSize is the same for the other extended messages, which begin with their names.
	maxHeadSize = 16 << 10
	// maxShortText is the longest that FromClient scans itself. Its caller has others to serve.
	maxShortText = 32 << 10
)

// Need is what must happen before FromClient can take more of a chunk.
type Need uint8

// The needs.
const (
	Nothing       Need = iota
	MoreBytes          // call again with the rest and the client's next bytes
	AnyBackend         // Attach a backend, or Abandon the request
	ExactBackend       // the same, with a backend that was opened with all the client's startup parameters
	UnusedBackend      // Detach and close the backend, and Attach one that no client has used
	AwaitAnswers       // call again once Drained
	AwaitRest          // the same, with a call of Rest in between
	LongScan           // call again once Scanned has the effects of LongText
)

// Step is the result of one call of FromClient.
type Step struct {
	Forward []byte // for the backend; valid until the next call of FromClient or Rest
	Reply   []byte // for the client
	Taken   int    // bytes of the chunk
	Need    Need
}

// ErrLost ends a session whose statements can no longer be kept apart from other clients'.
var ErrLost = errors.New("the order of the client's messages left the gateway unable to follow its session")

// FromClient takes bytes of the client. The step is to be carried out also when
// there is an error, which ends the session.
func (m *Machine) FromClient(chunk []byte) (step Step, err error) {
	out := &m.outgoing
	out.start(chunk, m.backend)
	for len(out.rest()) > 0 && err == nil && step.Need == Nothing && step.Reply == nil {
		if m.requests.AtBoundary() {
			if out.rest()[0] == wire.CopyData && m.backend != nil {
				if size := wire.SkipRows(out.rest()); size > 0 {
					out.offset += size
					continue
				}
			}
			if size := m.passRepeats(out.rest()); size > 0 {
				out.offset += size
				continue
			}
			if step.Need, err = m.admit(out.rest()); step.Need != Nothing || err != nil {
				break
			}
			if size := wire.WholeSize(out.rest()); size > 0 && !m.dropping && m.search == nil && m.scanned == nil && m.own.describeNext == nil {
				out.offset += size // As pass would, which has nothing else to do for it.
				continue
			}
		}
		step.Reply, err = m.pass()
	}
	step.Taken = out.offset
	step.Forward = out.finish()
	return step, err
}

// pass moves over one piece of the current message.
func (m *Machine) pass() (reply []byte, err error) {
	piece, err := m.requests.Next(m.outgoing.rest())
	if err != nil {
		return nil, err
	}
	if m.search != nil && m.search.Feed(piece.Body) {
		m.state.lasting |= pinSettings
		m.backend.placeholders.add(anyName, m.id)
	}
	if m.dropping {
		m.outgoing.skip(piece.Size)
	} else {
		m.outgoing.offset += piece.Size
	}
	if !piece.Last {
		return nil, nil
	}
	m.dropping, m.search, m.scanned = false, nil, nil
	if s := m.own.describeNext; s != nil {
		m.own.describeNext = nil
		m.describe(s)
	}
	if m.abandonUntil != 0 && piece.Type == m.abandonUntil {
		m.abandonUntil = 0
		return wire.AppendReady(nil), nil
	}
	return nil, nil
}

// admit gets everything ready for the message at the start of rest, and records it.
// After a need it is called again for the same message.
func (m *Machine) admit(rest []byte) (Need, error) {
	kind := rest[0]
	passive := kind == wire.Flush || kind == wire.CopyData || kind == wire.CopyDone || kind == wire.CopyFail
	switch {
	case kind == wire.Terminate:
		return Nothing, ErrTerminated
	case m.abandonUntil != 0, passive && m.backend == nil:
		// An idle backend too ignores what is left of a COPY that failed.
		m.dropping = true
		return Nothing, nil
	case passive:
		m.exchange.request(request{kind: kind})
		return Nothing, nil
	case m.Replication && kind == wire.Query:
		if need, err := m.checkCommand(rest); need != Nothing || err != nil {
			return need, err
		}
	}
	if m.restriction != nil {
		if need, err := m.judge(rest); need != Nothing || err != nil {
			return need, err
		}
	}

	var message clientMessage
	if m.Shared != nil {
		if !message.read(rest) {
			return MoreBytes, nil
		}
		m.hazards = m.Shared.Hazards()
	}
	if len(message.text) > maxShortText && m.scanned == nil {
		return LongScan, nil
	}
	if m.backend == nil {
		return m.backendFor(kind, &message), nil
	}
	if m.exchange.owed.len() >= maxInFlight && !m.exchange.drained() {
		return m.drain(), nil
	}
	if need, err := m.prepareBackend(); need != Nothing || err != nil {
		return need, err
	}
	if m.Shared == nil {
		m.exchange.request(request{kind: kind})
		return Nothing, nil
	}
	if len(m.opening.foreign) > 0 {
		if need := m.avoidPlaceholders(kind, &message, rest); need != Nothing {
			return need, nil
		}
	}
	return m.admitShared(kind, &message)
}

// LongText returns a copy of the SQL at the start of chunk, after FromClient has said LongScan.
func LongText(chunk []byte) []byte {
	var message clientMessage
	message.read(chunk)
	return bytes.Clone(message.text)
}

// Scanned takes what the pool's hazards found in the LongText.
func (m *Machine) Scanned(effects sqlscan.Effects) { m.scanned = &effects }

// HasScanned reports whether Scanned has been called for the current message.
func (m *Machine) HasScanned() bool { return m.scanned != nil }

// drain makes the backend send the answers that it is holding back.
func (m *Machine) drain() Need {
	m.ask(request{kind: wire.Flush})
	return AwaitAnswers
}

// clientMessage is the start of a message, as far as transaction pooling looks at it.
type clientMessage struct {
	whole     bool
	portal    []byte // Bind, Execute
	name      []byte // of the statement, if there is one
	statement bool
	text      []byte // Query, Parse
	rest      []byte // Parse: text and parameter types; Bind: the parameters
}

// read reports whether enough of the message has arrived.
func (c *clientMessage) read(chunk []byte) bool {
	limit := maxHeadSize
	switch chunk[0] {
	case wire.Query, wire.Parse:
		limit = maxTextSize
	case wire.Bind, wire.Describe, wire.Close, wire.Execute:
	default:
		return true
	}
	body, whole, ok := wire.Head(chunk, limit)
	if c.whole = whole; !ok || len(body) == 0 {
		return ok
	}
	switch chunk[0] {
	case wire.Query:
		c.text = untilZero(body)
	case wire.Parse:
		c.name, c.rest = wire.CutName(body)
		c.text, c.statement = untilZero(c.rest), true
	case wire.Bind:
		c.portal, body = wire.CutName(body)
		c.name, c.rest = wire.CutName(body)
		c.statement = true
	case wire.Execute:
		c.portal, _ = wire.CutName(body)
	default:
		c.name, _ = wire.CutName(body[1:])
		c.statement = body[0] == wire.Statement
	}
	return true
}

// backendFor asks for an exact backend where RESET could show the difference.
func (m *Machine) backendFor(kind byte, message *clientMessage) Need {
	if !m.TakesTurns() || m.ApplicationName != "" && m.Shared.SeveralNames.Load() && m.firstFlags(kind, message)&sqlscan.Resets != 0 {
		return ExactBackend
	}
	return AnyBackend
}

// firstFlags are those of a message with nothing in flight before it.
func (m *Machine) firstFlags(kind byte, message *clientMessage) sqlscan.Flags {
	if s := m.statements.find(message.name); kind == wire.Bind && s != nil {
		return s.effects.Flags
	}
	return m.scan(message).Flags
}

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
