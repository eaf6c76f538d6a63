package sqlscan

import (
	"bytes"
)

type tokenKind uint8

const (
	end tokenKind = iota
	word
	quotedName
	text // a string constant; its bytes are what stands between the quotes
	parameter
	symbol // one byte of anything else
)

type token struct {
	kind  tokenKind
	bytes []byte
}

func (t token) is(c byte) bool { return t.kind == symbol && t.bytes[0] == c }

func (t token) isWord(lower string) bool {
	return t.kind == word && len(t.bytes) == len(lower) && bytes.EqualFold(t.bytes, []byte(lower))
}

func (t token) isName() bool { return t.kind == word || t.kind == quotedName }

// lexer splits SQL as PostgreSQL does, as far as telling code from constants and
// comments goes. Copy it to look ahead.
type lexer struct {
	rest []byte

	// backslashEscapes is standard_conforming_strings = off.
	backslashEscapes bool
	// ambiguous is set by a constant that would end elsewhere under the other rule.
	ambiguous bool
}

func startsWord(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' || c == '_' || c >= 0x80 }
func isDigit(c byte) bool    { return c >= '0' && c <= '9' }

func (l *lexer) take(kind tokenKind, size int) token {
	t := token{kind: kind, bytes: l.rest[:size]}
	l.rest = l.rest[size:]
	return t
}

func (l lexer) peek() token { return l.next() }

func (l *lexer) next() token {
	l.skipSpace()
	if len(l.rest) == 0 {
		return token{}
	}
	switch c := l.rest[0]; {
	case c|0x20 == 'e' && len(l.rest) > 1 && l.rest[1] == '\'':
		l.rest = l.rest[1:]
		return l.quoted(text, true)
	case startsWord(c):
		return l.word()
	case c == '\'':
		t := l.quoted(text, l.backslashEscapes)
		l.ambiguous = l.ambiguous || bytes.HasSuffix(t.bytes, []byte(`\`)) || bytes.Contains(t.bytes, []byte(`\'`))
		return t
	case c == '"':
		return l.quoted(quotedName, false)
	case c == '$':
		return l.dollar()
	default:
		return l.take(symbol, 1)
	}
}

func (l *lexer) word() token {
	size := 1
	for size < len(l.rest) && (startsWord(l.rest[size]) || isDigit(l.rest[size]) || l.rest[size] == '$') {
		size++
	}
	return l.take(word, size)
}

func (l *lexer) skipSpace() {
	for len(l.rest) > 0 {
		switch c := l.rest[0]; {
		case c <= ' ':
			l.rest = l.rest[1:]
		case c == '-' && len(l.rest) > 1 && l.rest[1] == '-':
			if i := bytes.IndexAny(l.rest, "\r\n"); i >= 0 {
				l.rest = l.rest[i:]
			} else {
				l.rest = nil
			}
		case c == '/' && len(l.rest) > 1 && l.rest[1] == '*':
			l.skipBlockComment()
		default:
			return
		}
	}
}

func (l *lexer) skipBlockComment() {
	for depth := 0; len(l.rest) > 1; {
		switch string(l.rest[:2]) {
		case "/*":
			depth++
			l.rest = l.rest[2:]
		case "*/":
			l.rest = l.rest[2:]
			if depth--; depth == 0 {
				return
			}
		default:
			l.rest = l.rest[1:]
		}
	}
	l.rest = nil
}

func (l *lexer) quoted(kind tokenKind, backslashEscapes bool) token {
	quote, body := l.rest[0], l.rest[1:]
	for i := 0; i < len(body); i++ {
		switch c := body[i]; {
		case c == '\\' && backslashEscapes, c == quote && i+1 < len(body) && body[i+1] == quote:
			i++
		case c == quote:
			l.rest = body[i+1:]
			return token{kind: kind, bytes: body[:i]}
		}
	}
	l.rest = nil
	return token{kind: kind, bytes: body}
}

// dollar reads a parameter such as $1, or a constant such as $tag$...$tag$.
func (l *lexer) dollar() token {
	size := 1
	for size < len(l.rest) && isDigit(l.rest[size]) {
		size++
	}
	if size > 1 {
		return l.take(parameter, size)
	}
	for size < len(l.rest) && (startsWord(l.rest[size]) || isDigit(l.rest[size])) {
		size++
	}
	if size == len(l.rest) || l.rest[size] != '$' {
		return l.take(symbol, 1)
	}
	var body []byte
	body, l.rest, _ = bytes.Cut(l.rest[size+1:], l.rest[:size+1])
	return token{kind: text, bytes: body}
}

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

// Search looks for set_config in the part of a text that is too long to scan,
// as it streams by. The zero Search is at the start.
type Search struct{ matched uint8 }

// Feed reports whether the word ends in these bytes.
func (s *Search) Feed(chunk []byte) (found bool) {
	const wanted = "set_config"
	for _, c := range chunk {
		if c >= 'A' && c <= 'Z' {
			c |= 0x20
		}
		if c != wanted[s.matched] {
			s.matched = 0
		}
		if c == wanted[s.matched] {
			if s.matched++; int(s.matched) == len(wanted) {
				found, s.matched = true, 0
			}
		}
	}
	return found
}
