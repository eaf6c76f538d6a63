package backend

import (
	_ "embed"
	"fmt"

	"axiomdb/proxy/internal/session"
	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

var (
	//go:embed version.sql
	versionQuery string
	//go:embed definitions.sql
	definitionsQuery string
)

// Survey is what a database's catalog said at one moment about the code in it.
type Survey struct {
	Hazards *sqlscan.Hazards

	// These are the columns of version.sql. The second is read only where there are hazards.
	codeVersion, wiringVersion string
}

// plainSettings keep a query of the gateway's from what the backend's last client has set, until its transaction ends.
const plainSettings = `SELECT pg_catalog.set_config(name, value, true) FROM (VALUES ('search_path', 'pg_catalog, pg_temp'),
	('statement_timeout', '0'), ('standard_conforming_strings', 'on'), ('jit', 'off')) settings (name, value)`

// Survey reads the catalog. It takes no lock on a user's table, and leaves the session as it is.
// If it fails, the result has the known hazards, makes every statement suspect and is never current.
func (c *Conn) Survey(known *sqlscan.Hazards) *Survey {
	const settingRows = 4
	request := appendOnce(nil, session.PlainIsolation, plainSettings, fmt.Sprintf(versionQuery, "true"), definitionsQuery)
	rows, err := c.await(wire.AppendMessage(request, wire.Sync), 1)
	if err != nil || len(rows) <= settingRows {
		return &Survey{Hazards: known.Uncertain()}
	}
	var definitions []sqlscan.Definition
	for _, row := range rows[settingRows+1:] {
		definitions = append(definitions, sqlscan.Definition{Name: row[0], OnWrite: row[1] == "\x01", Code: row[2]})
	}
	version := rows[settingRows]
	return &Survey{Hazards: sqlscan.NewHazards(definitions, known), codeVersion: version[0], wiringVersion: version[1]}
}

// The gateway's statements are named, so that the unnamed one of the backend's last client stays.
const (
	onceName      = "axiomdb once"
	isolationName = "axiomdb isolation"
	versionName   = "axiomdb version"
)

func appendClose(dst []byte, name string) []byte {
	return wire.AppendMessage(dst, wire.Close, "S", name, "\x00")
}

func appendParse(dst []byte, name, sql string) []byte {
	return wire.AppendMessage(appendClose(dst, name), wire.Parse, name, "\x00", sql, "\x00\x00\x00")
}

// appendRun asks for binary results, which no client's encoding alters.
func appendRun(dst []byte, name string) []byte {
	dst = wire.AppendMessage(dst, wire.Bind, "\x00", name, "\x00\x00\x00\x00\x00\x00\x01\x00\x01")
	return wire.AppendMessage(dst, wire.Execute, "\x00\x00\x00\x00\x00")
}

func appendOnce(dst []byte, statements ...string) []byte {
	for _, sql := range statements {
		dst = appendRun(appendParse(dst, onceName, sql), onceName)
	}
	return appendClose(dst, onceName)
}

// Probe asks whether a Survey is still current. One serves a pool, for one question at a time.
type Probe struct {
	conn     *Conn
	survey   *Survey
	request  []byte
	answered func(current, ok bool)
	done     func(rows []byte, ok bool)
}

// NewProbe takes the function that gets each answer, on a backend's loop. ok is false if the backend gave none.
func NewProbe(answered func(current, ok bool)) *Probe {
	p := &Probe{answered: answered}
	p.done = p.judge
	return p
}

// Start asks on a backend that no client holds, and reports whether there will be an answer.
// With keep, the query stays prepared there, which makes the next one ten times cheaper but shows in pg_prepared_statements.
func (p *Probe) Start(conn *Conn, survey *Survey, keep bool) bool {
	p.conn, p.survey, p.request = conn, survey, p.request[:0]
	name, wiring := versionName, "false"
	if survey.Hazards.All().Flags != 0 {
		name, wiring = versionName+"s", "true"
	}
	if !keep {
		p.request = appendOnce(p.request, session.PlainIsolation, fmt.Sprintf(versionQuery, wiring))
		return conn.start(p.finishRequest(), 1, p.done)
	}
	if !conn.State.KeepOwn(isolationName) {
		p.request = appendParse(p.request, isolationName, session.PlainIsolation)
	}
	if p.request = appendRun(p.request, isolationName); !conn.State.KeepOwn(name) {
		p.request = appendParse(p.request, name, fmt.Sprintf(versionQuery, wiring))
	}
	p.request = appendRun(p.request, name)
	return conn.start(p.finishRequest(), 1, p.done)
}

func (p *Probe) finishRequest() []byte {
	p.request = wire.AppendMessage(p.request, wire.Sync)
	return p.request
}

func (p *Probe) judge(rows []byte, ok bool) {
	if !ok || len(rows) < wire.HeaderSize {
		p.conn.State.Unreliable = true // Which of our statements it has is no longer known.
		p.answered(false, false)
		return
	}
	code, wiring := wire.Column(rows[wire.HeaderSize:], 0), wire.Column(rows[wire.HeaderSize:], 1)
	p.answered(string(code) == p.survey.codeVersion && (len(wiring) == 0 || string(wiring) == p.survey.wiringVersion), true)
}
