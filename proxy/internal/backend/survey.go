package backend

import (
	_ "embed"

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

	// These are columns of version.sql. The second is read only where there are hazards.
	codeVersion, wiringVersion string
}

// plainSettings keep a query of the gateway's from what the backend's last client has set, until its transaction ends.
const plainSettings = `SELECT pg_catalog.set_config(name, value, true) FROM (VALUES ('search_path', 'pg_catalog, pg_temp'),
	('statement_timeout', '0'), ('standard_conforming_strings', 'on'), ('jit', 'off')) settings (name, value)`

const functionsQuery = `SELECT convert_to(string_agg(quote_ident(name), ' '), getdatabaseencoding())
	FROM (SELECT proname FROM pg_proc UNION SELECT word::name FROM pg_get_keywords()) names (name)`

// Survey reads the catalog. It takes no lock on a user's table, and leaves the session as it is.
// If it fails, the result has the known hazards, makes every statement suspect and is never current.
func (c *Conn) Survey(known *sqlscan.Hazards) *Survey {
	const settingRows = 4
	request := appendOnce(nil, session.PlainIsolation, plainSettings, fullVersionQuery, functionsQuery, definitionsQuery)
	rows, err := c.await(wire.AppendMessage(request, wire.Sync), 1)
	if err != nil || len(rows) < settingRows+2 {
		return &Survey{Hazards: known.Uncertain()}
	}
	var definitions []sqlscan.Definition
	for _, row := range rows[settingRows+2:] {
		definitions = append(definitions, sqlscan.Definition{Name: row[0], OnWrite: row[1] == "\x01", Code: row[2]})
	}
	version, functions := rows[settingRows], sqlscan.NewFunctions([]byte(rows[settingRows+1][0]))
	return &Survey{Hazards: sqlscan.NewHazards(definitions, functions, known), codeVersion: version[1], wiringVersion: version[2]}
}

// The gateway's statements are named, so that the unnamed one of the backend's last client stays.
const (
	onceName      = "axiomdb once"
	isolationName = "axiomdb isolation"
	versionName   = "axiomdb version"
	snapshotName  = "axiomdb snapshot"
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
