// Package walsender decides which queries may go to a logical replication connection.
//
// PostgreSQL takes the commands of physical replication there too, and those read the server's files. It tells a
// command from SQL by the first token alone. Its scanner for commands knows no comments, and keywords only in upper case.
package walsender

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
)

// HeadSize is how many bytes of a query must be enough to judge it.
const HeadSize = 16 << 10

// reservedPrefix starts the names of the platform's own slots.
const reservedPrefix = "axiomdb_"

var (
	slotName   = regexp.MustCompile(`^[a-z0-9_]+$`)
	pluginName = regexp.MustCompile(`^[\w-]+$`) // PostgreSQL would also load a path.

	// commandLike also covers those that a later PostgreSQL adds. No SQL starts like this.
	commandLike = regexp.MustCompile(`^[A-Z]+_[A-Z_]+$`)
)

// RefusedError says why a query must not reach PostgreSQL.
type RefusedError struct{ reason string }

func (e *RefusedError) Error() string { return e.reason }

func refuse(format string, args ...any) error { return &RefusedError{fmt.Sprintf(format, args...)} }

// Check takes the body of a Query message, or its first HeadSize bytes. It returns nil for SQL and for
// the commands of logical replication, and otherwise a *RefusedError.
func Check(head []byte) error {
	s := scanner{rest: head}
	err := s.checkCommand()
	if s.cutShort {
		return refuse("a query on a replication connection must show what it is in its first %d bytes", HeadSize)
	}
	return err
}

func (s *scanner) checkCommand() error {
	switch command := s.next(); command {
	case "IDENTIFY_SYSTEM":
		return nil
	case "DROP_REPLICATION_SLOT", "ALTER_REPLICATION_SLOT", "READ_REPLICATION_SLOT":
		return checkSlot(s.next())
	case "CREATE_REPLICATION_SLOT":
		slot, kind := s.next(), s.next()
		if kind == "TEMPORARY" {
			kind = s.next()
		}
		if kind != "LOGICAL" {
			return refuse("CREATE_REPLICATION_SLOT is offered only with LOGICAL, and not for physical replication")
		}
		if !pluginName.MatchString(nameOf(s.next())) {
			return refuse("an output plugin's name must hold only letters, digits, underscores and hyphens")
		}
		return checkSlot(slot)
	case "START_REPLICATION":
		keyword, slot, kind := s.next(), s.next(), s.next()
		if keyword != "SLOT" || kind != "LOGICAL" {
			return refuse("START_REPLICATION is offered only with SLOT and LOGICAL, and not for physical replication")
		}
		return checkSlot(slot)
	default:
		if commandLike.MatchString(command) {
			return refuse("%.64s is not offered: a replication connection carries only logical replication and SQL", command)
		}
		// PostgreSQL converts the client's encoding before it scans, so these bytes could become anything.
		if strings.ContainsFunc(command, func(r rune) bool { return r >= 0x80 }) {
			return refuse("a query on a replication connection must start with a word in ASCII")
		}
		return nil
	}
}

func checkSlot(token string) error {
	switch name := nameOf(token); {
	case !slotName.MatchString(name):
		return refuse("a replication slot's name must hold only lower-case letters, digits and underscores")
	case strings.HasPrefix(name, reservedPrefix):
		return refuse("replication slots whose names begin with %s belong to the platform", reservedPrefix)
	}
	return nil
}

func nameOf(token string) string {
	if quoted, ok := strings.CutPrefix(token, `"`); ok {
		return strings.TrimSuffix(quoted, `"`)
	}
	return string(bytes.Map(lowerASCII, []byte(token)))
}

func lowerASCII(r rune) rune {
	if r >= 'A' && r <= 'Z' {
		return r | 0x20
	}
	return r
}

// scanner splits a query, which ends in a zero byte.
type scanner struct {
	rest     []byte
	cutShort bool // a token may go on beyond the bytes at hand
}

// next returns a word, a name with its double quotes, or one other byte. At the query's end it returns "".
func (s *scanner) next() string {
	s.rest = bytes.TrimLeft(s.rest, " \t\n\r\f\v")
	size := 1
	switch {
	case len(s.rest) == 0:
	case s.rest[0] == 0:
		return ""
	case s.rest[0] == '"':
		// A doubled quote stands for one, and the name goes on.
		for open := true; size < len(s.rest) && s.rest[size] != 0 && (open || s.rest[size] == '"'); size++ {
			open = open != (s.rest[size] == '"')
		}
	case isInWord(s.rest[0]):
		for size < len(s.rest) && isInWord(s.rest[size]) {
			size++
		}
	}
	if size >= len(s.rest) {
		s.cutShort = true
		return ""
	}
	token := s.rest[:size]
	s.rest = s.rest[size:]
	return string(token)
}

func isInWord(c byte) bool {
	return c|0x20 >= 'a' && c|0x20 <= 'z' || c >= '0' && c <= '9' || c == '_' || c == '$' || c >= 0x80
}
