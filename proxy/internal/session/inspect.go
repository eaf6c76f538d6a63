package session

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

// inspection gives rows of a name and a value: settings, and under names with a colon, counts of what cannot move.
const inspection = `SELECT name, CASE WHEN value = '' AND custom THEN '` + emptyPlaceholder + `'
 ELSE pg_catalog.encode(pg_catalog.convert_to(value, pg_catalog.getdatabaseencoding()), 'hex') END FROM (
 SELECT pg_catalog.lower(name), false FROM pg_catalog.pg_settings WHERE source = 'session'
 UNION ALL SELECT 'role', false
 UNION ALL SELECT name, true FROM pg_catalog.unnest('{%s}'::pg_catalog.text[]) name WHERE ` + isPlaceholder + `
 ) names (name, custom), pg_catalog.current_setting(name, true) value WHERE value IS NOT NULL
UNION ALL SELECT name, found::pg_catalog.text FROM (
 SELECT ':listen', pg_catalog.count(*) FROM pg_catalog.pg_listening_channels()
 UNION ALL SELECT ':advisory_lock', pg_catalog.count(*) FROM pg_catalog.pg_locks WHERE locktype = 'advisory' AND pid = pg_catalog.pg_backend_pid()
 UNION ALL SELECT ':held_cursor', pg_catalog.count(*) FROM pg_catalog.pg_cursors WHERE is_holdable
 UNION ALL SELECT ':temporary_table', pg_catalog.count(*) FROM pg_catalog.pg_depend
  WHERE refclassid = 'pg_catalog.pg_namespace'::pg_catalog.regclass AND refobjid = pg_catalog.pg_my_temp_schema()
 UNION ALL SELECT ':sql_prepare', pg_catalog.count(*) FROM pg_catalog.pg_prepared_statements WHERE from_sql
 UNION ALL SELECT ':statements', pg_catalog.count(*) - 1 FROM pg_catalog.pg_prepared_statements WHERE NOT from_sql) counts (name, found)`

// customValue gives a row of a custom setting's name and its value, if it has one. Whether the client
// has set one that a library defines does not show, so that gives no name.
const customValue = `SELECT CASE WHEN ` + isPlaceholder + ` THEN %[1]s END,
 pg_catalog.encode(pg_catalog.convert_to(pg_catalog.current_setting(%[1]s, true), pg_catalog.getdatabaseencoding()), 'hex')
 WHERE pg_catalog.current_setting(%[1]s, true) IS NOT NULL`

// maxReadSingly is how many custom settings are cheaper to read one by one than in a full inspection.
const maxReadSingly = 8

// inspect asks the backend what the client's transactions have left. Rollbacks need
// no thought that way.
func (m *Machine) inspect() {
	suspect, names := m.state.suspect, m.state.custom
	m.state.suspect, m.opening.doubted = 0, false
	if suspect == sqlscan.SetsCustom && m.pins() == 0 && len(m.state.custom) > 0 && len(m.state.custom) <= maxReadSingly {
		queries := make([]string, len(m.state.custom))
		for i, name := range m.state.custom {
			queries[i] = fmt.Sprintf(customValue, "'"+name+"'")
		}
		m.run(readingCustom, PlainIsolation, strings.Join(queries, " UNION ALL "))
		return
	}
	if suspect&sqlscan.Dynamic != 0 {
		names = slices.Concat(names, m.Shared.Hazards().All().CustomSettings)
	}
	m.backend.suspectClient = m.id
	m.run(inspecting, PlainIsolation, fmt.Sprintf(inspection, strings.Join(names, ","), "name"))
}

func (m *Machine) readCustom(rows [][]string, complete bool) {
	values := m.state.settings.values()
	for _, row := range rows {
		complete = complete && row[0] != ""
		values[row[0]] = cmp.Or(row[1], emptyPlaceholder)
	}
	if m.state.suspectIf(!complete); complete {
		m.keepSettings(values)
	}
}

func (m *Machine) keepSettings(values map[string]string) {
	m.state.settings = newOverrides(values)
	m.backend.settings = m.state.settings
}

func (m *Machine) inspected(rows [][]string, complete bool) (forClient []byte) {
	if !complete {
		m.state.pins |= pinUnknown
		return nil
	}
	b, values := m.backend, map[string]string{}
	m.state.pins = 0
	for _, row := range rows {
		name, isCount := strings.CutPrefix(row[0], ":")
		count, _ := strconv.Atoi(row[1])
		switch {
		case !isCount:
			values[name] = row[1]
			m.adopt(name)
		case name == "statements":
			m.statements.untracked = m.statements.untracked && count > len(b.statements)
			b.Unreliable = b.Unreliable || count < len(b.statements)
		case count > 0:
			m.state.pins |= 1 << slices.Index(PinReasons(), name)
		}
	}

	// What the gateway or the backend's login has set is not the client's.
	for _, name := range []string{"transaction_isolation", "transaction_read_only", "transaction_deferrable"} {
		delete(values, name)
	}
	if values[roleSetting] == hex.EncodeToString([]byte(b.defaultRole)) {
		delete(values, roleSetting)
	}
	if b.forcedReadOnly {
		delete(values, readOnlySetting)
	}
	if name, set := values[applicationName]; name == hex.EncodeToString([]byte(m.ApplicationName)) && set {
		delete(values, applicationName)
	} else if !set && b.openedName != m.ApplicationName {
		// RESET went back to the name of the client for which the backend was opened.
		b.applicationName = b.openedName
		forClient = wire.AppendParameters(nil, map[string]string{applicationName: m.ApplicationName}, nil)
	}
	m.keepSettings(values)
	return forClient
}

// adopt makes a custom setting that dynamic SQL turned out to have set one that follows the client.
func (m *Machine) adopt(name string) {
	if slices.Contains(m.Shared.Hazards().All().CustomSettings, name) {
		found := sqlscan.Effects{CustomSettings: []string{name}}
		m.state.note(&found)
		m.state.defined.add(name, m.id)
		m.backend.placeholders.add(name, m.id)
	}
}
