package backend

import (
	"bytes"
	"fmt"

	"axiomdb/proxy/internal/session"
	"axiomdb/proxy/internal/wire"
)

// snapshotQuery gives the same text until a transaction that wrote has ended. It costs a tenth of versionQuery.
const snapshotQuery = "SELECT " + snapshotColumn

// A server's content may be swapped for a clone's while no postmaster runs. Clones hand out the
// same transaction ids and OIDs, so those say nothing without the postmaster that they come from.
const (
	postmasterColumn = "pg_catalog.timestamptz_send(pg_catalog.pg_postmaster_start_time())"
	snapshotColumn   = postmasterColumn + " OPERATOR(pg_catalog.||) pg_catalog.pg_snapshot_send(pg_catalog.pg_current_snapshot())"
)

// Which names lead to the database's code matters only if some of that code is a hazard.
var (
	codeVersionQuery = fmt.Sprintf(versionQuery, snapshotColumn, postmasterColumn, "false")
	fullVersionQuery = fmt.Sprintf(versionQuery, snapshotColumn, postmasterColumn, "true")
)

// Probe asks whether a Survey is still current. One serves a pool, for one question at a time.
type Probe struct {
	conn     *Conn
	survey   *Survey
	keep     bool
	request  []byte
	answered func(current, ok bool)
	done     func(rows []byte, ok bool)

	snapshot []byte // under which the survey was last found current
	quiet    bool   // the last two probes saw the same snapshot, so the next asks only for the snapshot
}

// NewProbe takes the function that gets each answer, on a backend's loop. ok is false if the backend gave none.
func NewProbe(answered func(current, ok bool)) *Probe {
	p := &Probe{answered: answered}
	p.done = p.judge
	return p
}

// Cheap reports whether the next question costs less than a point query.
func (p *Probe) Cheap() bool { return p.quiet }

// Start asks on a backend that no client holds, and reports whether there will be an answer.
// With keep, the query stays prepared there, which makes the next one ten times cheaper but shows in pg_prepared_statements.
func (p *Probe) Start(conn *Conn, survey *Survey, keep bool) bool {
	p.conn, p.survey, p.keep = conn, survey, keep
	return p.ask()
}

func (p *Probe) ask() bool {
	p.request = p.request[:0]
	p.add(isolationName, session.PlainIsolation)
	switch {
	case p.quiet:
		p.add(snapshotName, snapshotQuery)
	case p.survey.Hazards.All().Flags != 0:
		p.add(versionName+"s", fullVersionQuery)
	default:
		p.add(versionName, codeVersionQuery)
	}
	p.request = wire.AppendMessage(p.request, wire.Sync)
	return p.conn.start(p.request, 1, p.done)
}

func (p *Probe) add(name, sql string) {
	if !p.keep {
		p.request = appendOnce(p.request, sql)
		return
	}
	if !p.conn.State.KeepOwn(name) {
		p.request = appendParse(p.request, name, sql)
	}
	p.request = appendRun(p.request, name)
}

func (p *Probe) judge(rows []byte, ok bool) {
	if !ok || len(rows) < wire.HeaderSize {
		p.conn.State.Unreliable = true // Which of our statements it has is no longer known.
		p.answered(false, false)
		return
	}
	row, askedAlone := rows[wire.HeaderSize:], p.quiet
	snapshot, code, wiring := wire.Column(row, 0), wire.Column(row, 1), wire.Column(row, 2)
	switch p.quiet = bytes.Equal(snapshot, p.snapshot); {
	case p.quiet:
		p.answered(true, true)
	case askedAlone:
		if !p.ask() {
			p.answered(false, false)
		}
	case string(code) == p.survey.codeVersion && (len(wiring) == 0 || string(wiring) == p.survey.wiringVersion):
		p.snapshot = append(p.snapshot[:0], snapshot...)
		p.answered(true, true)
	default:
		p.snapshot = p.snapshot[:0]
		p.answered(false, true)
	}
}
