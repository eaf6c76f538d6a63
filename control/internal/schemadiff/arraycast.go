package schemadiff

import (
	"regexp"
	"strings"
)

// maxArrayDepth bounds the recursion. Arrays nested more deeply are compared as they stand.
const maxArrayDepth = 16

var (
	arrayCast = regexp.MustCompile(`^::((?:"[^"]*"|[a-z0-9_$.]|\([0-9,-]+\)| [a-z])+)\[\]`)
	operator  = regexp.MustCompile(`[-+*/<>=~!@#%^&|?` + "`" + `]|\b(AND|OR|NOT|IS)\b`)
)

// distributeArrayCasts rewrites ARRAY[a, b]::t[] as ARRAY[a::t, b::t], as PostgreSQL
// does when it reads back what it printed. The first is how it prints an IN list over
// a varchar column, and the second how it prints the same list in a copy.
func distributeArrayCasts(definition string) string { return distribute(definition, maxArrayDepth) }

func distribute(text string, depth int) string {
	const opening = "ARRAY["
	if depth == 0 || !strings.Contains(text, opening) {
		return text
	}
	var out strings.Builder
	for text != "" {
		if !strings.HasPrefix(text, opening) {
			length := skipQuoted(text)
			out.WriteString(text[:length])
			text = text[length:]
			continue
		}
		elements, rest, closed := splitElements(text[len(opening):])
		if !closed {
			return out.String() + text
		}
		for range maxArrayDepth {
			cast := arrayCast.FindStringSubmatch(rest)
			if cast == nil || elements[0] == "" {
				break
			}
			for i, element := range elements {
				elements[i] = castElement(element, cast[1])
			}
			rest = rest[len(cast[0]):]
		}
		out.WriteString(opening + distribute(strings.Join(elements, ", "), depth-1) + "]")
		text = rest
	}
	return out.String()
}

func castElement(element, typeName string) string {
	surface := outermost(element)
	switch {
	case strings.HasPrefix(surface, "ARRAY") && !operator.MatchString(surface):
		return element + "::" + typeName + "[]"
	case operator.MatchString(surface) && !strings.HasPrefix(strings.TrimSpace(surface), "CASE"):
		return "(" + element + ")::" + typeName
	default:
		return element + "::" + typeName
	}
}

// splitElements reads up to the bracket that closes an array.
func splitElements(text string) (elements []string, rest string, closed bool) {
	start := 0
	for at := 0; at < len(text); at += skipNested(text[at:]) {
		if text[at] == ',' || text[at] == ']' {
			elements = append(elements, strings.TrimPrefix(text[start:at], " "))
			start = at + 1
		}
		if text[at] == ']' {
			return elements, text[start:], true
		}
	}
	return nil, "", false
}

// outermost drops all that is in quotes, parentheses or brackets.
func outermost(text string) string {
	var out strings.Builder
	for at := 0; at < len(text); at += skipNested(text[at:]) {
		out.WriteByte(text[at])
	}
	return out.String()
}

// skipNested measures the group that starts text, or else one byte.
func skipNested(text string) int {
	at := 0
	for depth := 0; at < len(text); {
		switch text[at] {
		case '(', '[':
			depth++
		case ')', ']':
			depth--
		}
		if at += skipQuoted(text[at:]); depth <= 0 {
			break
		}
	}
	return at
}

// skipQuoted measures the string or quoted name that starts text, or else one byte.
func skipQuoted(text string) int {
	if text[0] != '\'' && text[0] != '"' {
		return 1
	}
	if end := strings.IndexByte(text[1:], text[0]); end >= 0 {
		return end + 2
	}
	return len(text)
}
