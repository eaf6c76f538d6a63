package session

import (
	"errors"

	"axiomdb/internal/quota"
	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

// ErrOverQuota ends a session that asked for more than the quota permits.
var ErrOverQuota = errors.New("the storage quota does not permit the request")

// maxJudged bounds the prepared statements whose work is remembered. The others count as ones that may grow.
const maxJudged = 1024

// restriction follows a client that the quota restricts. Other clients have none, and pay nothing for it.
type restriction struct {
	verdict  quota.Verdict
	prepared map[string]quota.Work
	frees    bool // the latest statement frees space

	// Since the session was last idle:
	begun   bool // something has been sent that can make a transaction writable
	mayGrow bool // a statement has run that may add rows
	earlier bool // the transaction is older than the restriction, and may finish
	held    bool // the transaction has been made read-only, and nothing since can have undone that
}

// SetQuota applies a verdict other than Refuse from the client's next request on.
// It reports whether the verdict also permits what the client has under way.
func (m *Machine) SetQuota(verdict quota.Verdict) (permitted bool) {
	if verdict == quota.Allow {
		m.restriction = nil
		return true
	}
	if m.restriction == nil {
		m.restriction = &restriction{prepared: map[string]quota.Work{}, begun: true, mayGrow: true, earlier: true}
	}
	m.restriction.verdict = verdict
	return m.Idle() || !m.restriction.mayGrow || verdict.Permits(quota.MayGrow, false)
}

func (m *Machine) mustOnlyRead() bool {
	return m.wantReadOnly || m.restriction != nil && !m.restriction.frees
}

// judge looks at the message at the start of rest, which has not been sent yet.
func (m *Machine) judge(rest []byte) (Need, error) {
	r := m.restriction
	var message clientMessage
	if !message.read(rest) {
		return MoreBytes, nil
	}
	if !m.exchange.drained() && m.exchange.atBatchEnd() {
		return AwaitAnswers, nil // Only then is it known whether this message starts a transaction.
	}
	if m.Idle() {
		r.frees, r.begun, r.mayGrow, r.earlier, r.held = false, false, false, false, false
	}

	var work quota.Work
	switch rest[0] {
	case wire.Parse:
		work = message.work()
		r.frees = work == quota.Frees
		r.begun = r.begun || r.frees
		if delete(r.prepared, string(message.name)); work != quota.MayGrow && len(r.prepared) < maxJudged {
			r.prepared[string(message.name)] = work
		}
		m.holdReadOnly(work)
		return Nothing, nil
	case wire.Query:
		work = message.work()
	case wire.Bind:
		work = r.prepared[string(message.name)]
	case wire.FunctionCall:
	default:
		return Nothing, nil
	}
	if !r.verdict.Permits(work, !r.begun) {
		return Nothing, ErrOverQuota
	}
	r.frees, r.begun, r.mayGrow = work == quota.Frees, true, r.mayGrow || work == quota.MayGrow
	m.holdReadOnly(work)
	return Nothing, nil
}

// holdReadOnly overrules BEGIN READ WRITE, which some drivers always send, once the transaction does more than free space.
// PostgreSQL then refuses a write itself, and the client keeps its connection.
func (m *Machine) holdReadOnly(work quota.Work) {
	r := m.restriction
	switch {
	case work == quota.Controls || work == quota.Frees:
		r.held = false
	case m.inTransaction && !r.earlier && !r.held && m.exchange.owed.len() == 0 && !m.exchange.midBatch && !m.exchange.lost:
		r.held = true
		m.run(plain, "SET TRANSACTION READ ONLY")
	}
}

func (c *clientMessage) work() quota.Work {
	if !c.whole || len(c.text) > maxShortText {
		return quota.MayGrow
	}
	verbs, ok := sqlscan.Verbs(c.text)
	if !ok {
		return quota.MayGrow
	}
	return quota.WorkOf(verbs)
}
