package session

import (
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unique"
)

// maxSettingsSize bounds the settings that follow a client, in bytes as stored. More pin it.
const maxSettingsSize = 128 << 10

// overrides are the settings that a client has changed for its session. Equal ones
// compare equal in one step. Values stay hexadecimal in the server's encoding,
// so neither quoting nor the client's encoding can alter them.
type overrides struct{ lines unique.Handle[string] }

func newOverrides(values map[string]string) overrides {
	if len(values) == 0 {
		return overrides{}
	}
	var lines strings.Builder
	for _, name := range slices.Sorted(maps.Keys(values)) {
		lines.WriteString(name + "=" + values[name] + "\n")
	}
	return overrides{unique.Make(lines.String())}
}

func (o overrides) encoded() string {
	if o == (overrides{}) {
		return ""
	}
	return o.lines.Value()
}

func (o overrides) values() map[string]string {
	values := map[string]string{}
	for line := range strings.Lines(o.encoded()) {
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "=")
		values[name] = value
	}
	return values
}

// Overrides reports whether the client has itself set a parameter.
func (m *Machine) Overrides(name string) bool {
	_, found := m.state.settings.values()[strings.ToLower(name)]
	return found
}

const (
	applicationName = "application_name"
	roleSetting     = "role"

	maxIdentifier = 63
)

// emptyPlaceholder stands for the value of a custom setting that is empty and that no loaded library defines.
const emptyPlaceholder = "-"

// isPlaceholder is true also of a name that the backend has never seen.
const isPlaceholder = `coalesce('NO_SHOW_ALL' = ANY (pg_catalog.pg_settings_get_flags(%s)), true)`

// needsReset is true also after another client's suspect SQL, which may have set what no inspection finds.
func (m *Machine) needsReset() bool {
	b := m.backend
	return b.settings != m.state.settings || b.suspectClient != 0 && b.suspectClient != m.id
}

// applySettings turns the backend's settings into the client's.
func (m *Machine) applySettings() {
	m.defineAll()
	if statements := m.customSQL(); statements != nil {
		m.run(applyingSettings, statements...)
	} else if m.needsReset() {
		m.run(resettingSettings, m.settingsSQL()...)
	} else {
		m.run(applyingSettings, m.settingsSQL()...)
	}
}

// customSQL is the cheap way for clients that differ only in plain values of custom settings, such as a tenant's id. Otherwise it returns nil.
func (m *Machine) customSQL() (statements []string) {
	b := m.backend
	values, present := m.state.settings.values(), b.settings.values()
	if len(values) != len(present) || b.suspectClient != 0 && b.suspectClient != m.id || b.applicationName != m.ApplicationName {
		return nil
	}
	for name, value := range values {
		if present[name] == value {
			continue
		}
		text, err := hex.DecodeString(value)
		_, exists := present[name]
		if err != nil || !exists || !strings.Contains(name, ".") || len(name) > maxIdentifier ||
			slices.ContainsFunc(text, func(c byte) bool { return c < ' ' || c > '~' || c == '\'' || c == '\\' }) {
			return nil
		}
		statements = append(statements, `SET "`+name+`" = '`+string(text)+`'`)
	}
	return statements
}

func (m *Machine) settingsSQL() []string {
	statements := []string{PlainIsolation}
	values := m.state.settings.values()
	if _, own := values[applicationName]; !own && (m.ApplicationName != m.backend.openedName || m.ApplicationName != m.backend.applicationName) {
		values[applicationName] = hex.EncodeToString([]byte(m.ApplicationName))
	}
	if !m.needsReset() {
		// A pinned client comes here too, whose untracked settings must stay.
		values = map[string]string{applicationName: values[applicationName]}
	} else {
		statements = append(statements, "RESET ROLE", "RESET ALL")
	}
	var calls []string
	set := func(name string) {
		if values[name] == emptyPlaceholder {
			// As RESET leaves it: for a library that defines it, now or later, empty may be no valid value.
			calls = append(calls, fmt.Sprintf(`CASE WHEN `+isPlaceholder+` THEN pg_catalog.set_config(%[1]s, NULL, false) END`, "'"+name+"'"))
			return
		}
		calls = append(calls, fmt.Sprintf(`pg_catalog.set_config('%s', pg_catalog.convert_from(pg_catalog.decode('%s', 'hex'), pg_catalog.getdatabaseencoding()), false)`,
			name, values[name]))
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if name != roleSetting {
			set(name)
		}
	}
	if _, own := values[roleSetting]; own {
		set(roleSetting) // Last, since the other role may not be allowed to set the rest.
	}
	if len(calls) > 0 {
		statements = append(statements, "SELECT "+strings.Join(calls, " IS NULL, ")+" IS NULL")
	}
	return statements
}
