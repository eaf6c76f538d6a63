package sqlscan

import "bytes"

// Verbs returns the first token of each statement. It fails where PostgreSQL might find other
// statements: what a backslash escapes depends on settings and on the client's encoding.
func Verbs(sql []byte) (verbs []string, ok bool) {
	if bytes.ContainsRune(sql, '\\') && bytes.ContainsRune(bytes.TrimRight(sql, "; \t\r\n"), ';') {
		return nil, false
	}
	l, atStart := lexer{rest: sql}, true
	for t := l.next(); t.kind != end; t = l.next() {
		if atStart && !t.is(';') {
			verbs = append(verbs, string(t.bytes))
		}
		atStart = t.is(';')
	}
	return verbs, true
}
