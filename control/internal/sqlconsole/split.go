package sqlconsole

import (
	"iter"
	"slices"
	"strings"
	"unicode/utf8"
)

// source is the text of one statement.
type source struct {
	text   string
	offset int      // characters before it in the whole SQL
	head   []string // its first tokens, in lower case
}

const headLength = 4 // CREATE OR REPLACE FUNCTION

func (s source) startsWith(words ...string) bool {
	return len(s.head) > 0 && slices.Contains(words, s.head[0])
}

func (s source) commits() bool { return s.startsWith("commit", "end") }

func (s source) controlsTransaction() bool {
	toSavepoint := slices.Contains(s.head, "to")
	return s.commits() || s.startsWith("begin", "start", "abort") || s.startsWith("rollback") && !toSavepoint
}

func (s source) createsRoutine() bool {
	return s.startsWith("create") && (slices.Contains(s.head, "function") || slices.Contains(s.head, "procedure"))
}

// split finds the statements in sql. No limit depends on its being right: PostgreSQL
// refuses a piece that is less or more than one statement.
func split(sql string) iter.Seq[source] {
	return func(yield func(source) bool) {
		var current source
		var start, parentheses int
		var previous string
		inBody := false // of BEGIN ATOMIC
		for at := 0; at < len(sql); {
			length, blank := scanToken(sql[at:])
			token := strings.ToLower(sql[at : at+length])
			at += length
			switch {
			case blank:
				continue
			case token == ";" && parentheses == 0 && !inBody:
				current.text = sql[start:at]
				if len(current.head) > 0 && !yield(current) {
					return
				}
				current, start = source{offset: current.offset + utf8.RuneCountInString(current.text)}, at
				continue
			case token == "(":
				parentheses++
			case token == ")":
				parentheses = max(parentheses-1, 0)
			case token == "atomic" && previous == "begin" && parentheses == 0 && current.createsRoutine():
				inBody = true
			case token == "end" && (previous == ";" || previous == "atomic"):
				inBody = false
			}
			if len(current.head) < headLength {
				current.head = append(current.head, token)
			}
			previous = token
		}
		if len(current.head) > 0 {
			current.text = sql[start:]
			yield(current)
		}
	}
}

// Verbs returns the first token of each statement that Run would send for sql.
func Verbs(sql string) (verbs []string) {
	for s := range split(sql) {
		verbs = append(verbs, s.head[0])
	}
	return verbs
}

// scanToken measures the token at the start of text. One that never ends takes the rest.
func scanToken(text string) (length int, blank bool) {
	switch c := text[0]; {
	case strings.IndexByte(" \t\n\r\f\v", c) >= 0:
		return 1, true
	case strings.HasPrefix(text, "--"):
		if end := strings.IndexAny(text, "\n\r"); end >= 0 {
			return end, true
		}
		return len(text), true
	case strings.HasPrefix(text, "/*"):
		return scanComment(text)
	case c == '\'' || c == '"':
		return scanQuoted(text, false), false
	case strings.HasPrefix(text, "e'") || strings.HasPrefix(text, "E'"):
		return scanEscapeString(text), false
	case c == '$':
		return scanDollarQuoted(text), false
	case isLetter(c):
		length = 1
		for length < len(text) && (isLetter(text[length]) || isDigit(text[length]) || text[length] == '$') {
			length++
		}
		return length, false
	default:
		return 1, false
	}
}

func scanComment(text string) (length int, closed bool) {
	depth := 0
	for at := 0; at+1 < len(text); at++ {
		switch text[at : at+2] {
		case "/*":
			depth++
			at++
		case "*/":
			at++
			if depth--; depth == 0 {
				return at + 1, true
			}
		}
	}
	return len(text), false
}

func scanQuoted(text string, backslashes bool) int {
	for at := 1; at < len(text); at++ {
		switch {
		case backslashes && text[at] == '\\':
			at++
		case text[at] != text[0]:
		case at+1 < len(text) && text[at+1] == text[0]:
			at++
		default:
			return at + 1
		}
	}
	return len(text)
}

// scanEscapeString follows the string into the parts that continue it, where backslashes escape too.
func scanEscapeString(text string) int {
	end := 1 + scanQuoted(text[1:], true)
	for at := end; at < len(text); {
		if text[at] == '\'' {
			end = at + scanQuoted(text[at:], true)
			at = end
		} else if length, blank := scanSpace(text[at:]); blank {
			at += length
		} else {
			break
		}
	}
	return end
}

// scanSpace is scanToken for white space and line comments only.
func scanSpace(text string) (length int, blank bool) {
	if text[0] > ' ' && text[0] != '-' {
		return 0, false
	}
	return scanToken(text)
}

func scanDollarQuoted(text string) int {
	end := 1
	for end < len(text) && (isLetter(text[end]) || end > 1 && isDigit(text[end])) {
		end++
	}
	if end == len(text) || text[end] != '$' {
		return 1
	}
	tag := text[:end+1]
	if body := strings.Index(text[len(tag):], tag); body >= 0 {
		return body + 2*len(tag)
	}
	return len(text)
}

func isLetter(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || c == '_' || c >= utf8.RuneSelf
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
