package sqlscan

import "bytes"

// scanConstant reads a string constant as code. Whether its quotes are doubled is not known.
// Unless it may be a template, a SET in it that lacks its name is taken for no statement.
func (e *Effects) scanConstant(constant []byte, depth int, template bool) {
	var run Effects
	if bytes.Contains(constant, []byte("''")) {
		run.scan(lexer{rest: bytes.ReplaceAll(constant, []byte("''"), []byte("'"))}, depth, nil)
	}
	if run.scan(lexer{rest: constant}, depth, nil); !template && (lexer{rest: constant}).peek().isWord("set") {
		run.Flags &^= UnknownSetting | UnknownLocal
	}
	e.Add(&run)
}

// takesSet reports whether a piece of SQL names a statement that has a SET clause, and lacks that clause.
func takesSet(piece []byte) (lacks bool) {
	l := lexer{rest: piece}
	for t := l.next(); t.kind != end; t = l.next() {
		lacks = t.isWord("update") || t.isWord("alter") || lacks && !t.isWord("set")
	}
	return lacks
}

// runsDynamicSQL reports whether the constants in a function's code may be code themselves, and not just messages.
// EXECUTE counts only where PL/pgSQL runs it, and not as a privilege, in CREATE TRIGGER or as a column's name.
func runsDynamicSQL(l lexer) bool {
	var previous token
	for t := l.next(); t.kind != end; previous, t = t, l.next() {
		if t.isWord("do") && l.peek().kind == text ||
			t.isWord("execute") && (startsBlockStatement(previous) || previous.isWord("query") || previous.isWord("in") || previous.isWord("for")) {
			return true
		}
	}
	return false
}

// quotesStatement reports whether a constant in some code begins as a statement does.
func quotesStatement(l lexer) bool {
	for t := l.next(); t.kind != end; t = l.next() {
		if t.kind == text && beginsStatement(t.bytes) {
			return true
		}
	}
	return false
}

func beginsStatement(sql []byte) bool {
	var lower [16]byte
	switch string(fold(lower[:0], lexer{rest: bytes.TrimLeft(sql, "( \t\r\n")}.peek().bytes)) {
	case "select", "with", "table", "values", "insert", "update", "delete", "merge", "copy", "truncate", "call", "explain", "show", "set", "reset",
		"create", "alter", "drop", "comment", "grant", "revoke", "refresh", "analyze", "reindex", "cluster", "lock",
		"listen", "unlisten", "notify", "declare", "fetch", "close", "prepare", "execute", "deallocate":
		return true
	}
	return false
}

// blockWord looks at a word in the code of a function or a DO block. l stands after it.
func (e *Effects) blockWord(word []byte, previous token, l lexer) {
	switch string(word) {
	case "execute":
		e.Flags |= Unknown
	case "pg_settings", "pg_temp", "hold":
		e.Flags |= Suspect
	case "temp", "temporary":
		if previous.isWord("into") {
			e.Flags |= Suspect
		}
	case "insert", "update", "delete", "merge":
		e.Flags |= Sequences
	}
	if !startsBlockStatement(previous) {
		return
	}
	switch string(word) {
	case "set":
		e.set(l, true)
	case "show":
		e.show(l)
	case "load":
		if l.peek().kind == text {
			e.Flags |= Unmovable
		}
	case "reset", "discard", "listen", "unlisten", "prepare", "deallocate", "create", "drop", "explain":
		e.Flags |= Suspect
	}
}

func startsBlockStatement(previous token) bool {
	return previous.kind == end || previous.is(';') ||
		previous.isWord("begin") || previous.isWord("then") || previous.isWord("else") || previous.isWord("loop")
}
