package dotenv

import (
	"regexp"
	"strings"
)

var (
	lineEnd        = regexp.MustCompile(`\r\n|\n|\r`)
	assignmentHead = regexp.MustCompile(`^[ \t]*(export[ \t]+)?([\w.-]+)(?:[ \t]*=|:[ \t])`)
	comment        = regexp.MustCompile(`[ \t]#`)
	nextAssignment = regexp.MustCompile(`[ \t;&][A-Za-z_]\w*=`)
	assignmentLine = regexp.MustCompile(`[\r\n][ \t]*(export[ \t]+)?[A-Z_][A-Z0-9_]*[ \t]*=`)
)

// assignment is one NAME=value of a file.
type assignment struct {
	name       string
	exported   bool
	start, end int  // Of the value, with its quotes.
	mark       byte // The quote that the value begins with, or 0.
}

func (a assignment) value(text string) string { return text[a.start:a.end] }

// doubt says why replacing the value might take something else with it, or is empty.
func (a assignment) doubt(text string) string {
	value := a.value(text)
	switch {
	case a.mark != 0 && (len(value) < 2 || value[len(value)-1] != a.mark):
		return "has an unclosed quote, or text after its closing quote"
	case a.mark != 0 && assignmentLine.MatchString(value):
		return "has a quote that closes only after another variable"
	case a.mark != 0 && quotedLength(value) != len(value),
		a.mark == 0 && a.exported && strings.ContainsAny(value, " \t;") && nextAssignment.MatchString(value):
		return "shares its line with something else"
	case a.mark == 0 && strings.HasSuffix(value, `\`):
		return "goes on in the next line, after a backslash"
	}
	return ""
}

// parse finds the assignments. What looks like one inside a quoted value of several lines is not.
func parse(text string) []assignment {
	var found []assignment
	for at := 0; at < len(text); at += len(firstLine(text[at:])) + 1 {
		line := firstLine(text[at:])
		head := assignmentHead.FindStringSubmatch(line)
		if head == nil {
			continue
		}
		a := assignment{name: head[2], exported: head[1] != "", start: at + len(head[0])}
		rest := line[len(head[0]):]
		value := strings.TrimLeft(rest, " \t")
		if value == "" || value[0] == '#' {
			a.end = a.start
			found = append(found, a)
			continue
		}
		a.start += len(rest) - len(value)
		length := 0
		if strings.ContainsRune("\"'`", rune(value[0])) {
			a.mark, length = value[0], quotedLength(text[a.start:])
		}
		if length == 0 {
			length = bareLength(value)
		}
		a.end = a.start + length
		found, at = append(found, a), a.end
	}
	return found
}

// quotedLength measures the quoted value that text begins with. It is 0 unless the closing quote
// ends its line. An escaped quote closes a value that nothing else closes, as in 'C:\data\'.
func quotedLength(text string) int {
	length := 0
	for i := 1; i < len(text); i++ {
		if text[i] != text[0] {
			continue
		}
		if rest := strings.TrimLeft(text[i+1:], " \t"); rest == "" || strings.ContainsRune("#\r\n", rune(rest[0])) {
			length = i + 1
		}
		if backslashes := i - len(strings.TrimRight(text[:i], `\`)); backslashes%2 == 0 {
			break
		}
	}
	return length
}

// bareLength counts a # with no space before it as part of the value, as a shell does: it may be in a password.
func bareLength(line string) int {
	if at := comment.FindStringIndex(line); at != nil {
		line = line[:at[0]]
	}
	return len(strings.TrimRight(line, " \t"))
}

func firstLine(text string) string {
	if end := strings.IndexAny(text, "\r\n"); end >= 0 {
		return text[:end]
	}
	return text
}

func lineNumber(text string, offset int) int {
	return 1 + len(lineEnd.FindAllStringIndex(text[:offset], -1))
}
