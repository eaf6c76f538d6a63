package sqlscan

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
)

// set reads what follows SET. Nested SQL may be a template, or a piece of a concatenation.
func (e *Effects) set(l lexer, nested bool) {
	t, local := l.next(), false
	if !l.peek().is('.') {
		if t.isWord("transaction") || t.isWord("constraints") {
			e.Flags |= LocalSettings
			return
		}
		if local = t.isWord("local"); local || t.isWord("session") {
			t = l.next()
		}
	}
	var buffer [2 * maxNameLength]byte
	name := buffer[:0]
	for t.isName() {
		if name = append(name, t.bytes...); !l.peek().is('.') {
			break
		}
		name = append(name, l.next().bytes...)
		t = l.next()
	}
	unfinished := nested && (!t.isName() || len(l.rest) == 0 || l.rest[0] == '%')
	switch {
	case local && unfinished:
		e.Flags |= LocalSettings | UnknownLocal
	case local:
		e.NoteLocal(name)
	case unfinished:
		e.Flags |= Suspect | UnknownSetting
	default:
		e.NoteSetting(name)
	}
	if l.next(); !local && l.next().isWord("default") && bytes.EqualFold(name, []byte("application_name")) {
		e.Flags |= Resets
	}
}

func (e *Effects) show(l lexer) {
	if name := l.next(); l.peek().is('.') || isCustom(name.bytes) {
		e.Flags |= UnknownRead
	}
}

func (e *Effects) noteRead(name []byte) {
	if !isPlain(name) {
		e.Flags |= UnknownRead
	} else if isCustom(name) {
		e.Flags |= ReadsCustom
		e.ReadNames = e.withName(e.ReadNames, strings.ToLower(string(name)), UnknownRead)
	}
}

func isCustom(name []byte) bool { return bytes.IndexByte(name, '.') >= 0 }

// NoteSetting records that a setting of this name may be changed for the session.
func (e *Effects) NoteSetting(name []byte) {
	switch {
	case bytes.EqualFold(name, []byte("seed")):
		e.Flags |= Suspect | Unmovable
	case !isCustom(name):
		e.Flags |= Suspect
	case isPlain(name):
		e.Flags |= SetsCustom
		e.CustomSettings = e.withName(e.CustomSettings, strings.ToLower(string(name)), UnknownSetting)
	default:
		e.Flags |= Suspect | UnknownSetting
	}
}

// NoteLocal records that a setting of this name may be changed until the transaction ends.
func (e *Effects) NoteLocal(name []byte) {
	e.Flags |= LocalSettings
	switch {
	case bytes.EqualFold(name, []byte("seed")):
		e.Flags |= Unmovable
	case !isCustom(name):
	case isPlain(name):
		e.LocalNames = e.withName(e.LocalNames, strings.ToLower(string(name)), UnknownLocal)
	default:
		e.Flags |= UnknownLocal
	}
}

// isPlain is false for a name that would need quoting, or would depend on the client's encoding.
func isPlain(name []byte) bool {
	return len(name) <= 2*maxNameLength && !slices.ContainsFunc(name, func(c byte) bool {
		return c >= 0x80 || !startsWord(c) && !isDigit(c) && c != '.' && c != '$'
	})
}

// withName never writes to the array of names, which other Effects may share.
func (e *Effects) withName(names []string, name string, tooMany Flags) []string {
	switch {
	case slices.Contains(names, name):
	case len(names) < MaxCustomSettings:
		return append(slices.Clip(names), name)
	default:
		e.Flags |= tooMany
	}
	return names
}

// setConfig reads the arguments of set_config(name, value, is_local).
func (e *Effects) setConfig(l lexer, inner bool) {
	local, name := lastArgumentIsTrue(l), soleValue(l)
	given := name.kind == text && !bytes.Contains(name.bytes, []byte(`\`))
	position := 0
	if name.kind == parameter && !inner && len(e.SettingParameters)+len(e.LocalParameters) < MaxCustomSettings {
		position, _ = strconv.Atoi(string(name.bytes[1:]))
	}
	switch {
	case local && given:
		e.NoteLocal(name.bytes)
	case local && position > 0:
		e.Flags, e.LocalParameters = e.Flags|LocalSettings, append(e.LocalParameters, position-1)
	case local:
		e.Flags |= LocalSettings | UnknownLocal
	case given:
		e.NoteSetting(name.bytes)
	case position > 0:
		e.Flags, e.SettingParameters = e.Flags|SetsCustom, append(e.SettingParameters, position-1)
	default:
		e.Flags |= Suspect | UnknownSetting
	}
}

// Opening returns how many bytes at the start of sql are statements that only begin a transaction or set
// settings to given values. They read nothing. Unless they have parameters, their text has the same effect on another backend.
func Opening(sql []byte) (size int, hasParameters bool) {
	l := lexer{rest: sql}
	for {
		verb := l.next()
		selects := verb.isWord("select")
		if verb.kind != end && !selects && !verb.isWord("begin") && !verb.isWord("start") && !verb.isWord("set") {
			return size, hasParameters
		}
		sets := !selects
		for previous, t := verb, l.next(); t.kind != end && !t.is(';'); previous, t = t, l.next() {
			sets, hasParameters = sets || t.isWord("set_config"), hasParameters || t.kind == parameter
			isName := t.isName() && !previous.isWord("as") && !previous.is(':')
			if selects && isName && !slices.ContainsFunc([]string{"set_config", "pg_catalog", "true", "false", "as"}, t.isWord) {
				return size, hasParameters
			}
		}
		if !sets || l.ambiguous {
			return size, hasParameters
		}
		if size = len(sql) - len(l.rest); len(l.rest) == 0 {
			return size, hasParameters
		}
	}
}

// soleValue returns the first argument if it is one token, brackets and casts aside.
func soleValue(l lexer) token {
	value, open := l.next(), 0
	for i := 0; i < maxArgumentTokens && (value.is('(') || value.isWord("cast")); i++ {
		if value.is('(') {
			open++
		}
		value = l.next()
	}
	for range maxArgumentTokens {
		switch t := l.next(); {
		case t.is(','), t.is(')') && open == 0:
			return value
		case t.is(')'):
			open--
		case !t.isName() && !t.is(':'):
			return token{}
		}
	}
	return token{}
}

// maxArgumentTokens keeps nested calls from taking quadratic time.
const maxArgumentTokens = 200

func lastArgumentIsTrue(l lexer) bool {
	var beforeLast, last token
	depth := 0
	for range maxArgumentTokens {
		t := l.next()
		switch {
		case t.kind == end:
			return false
		case t.is('('):
			depth++
		case t.is(')') && depth == 0:
			return beforeLast.is(',') && last.isWord("true")
		case t.is(')'):
			depth--
		}
		beforeLast, last = last, t
	}
	return false
}
