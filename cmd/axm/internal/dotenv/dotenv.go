// Package dotenv sets variables in a .env file and keeps every other byte of it.
package dotenv

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Variable is a name and the value to give it.
type Variable struct{ Name, Value string }

// Line returns NAME=value, in a form that dotenv libraries and shells read alike.
func (v Variable) Line() (string, error) {
	return v.Name + "=" + quote(v.Value, 0), v.check()
}

var (
	namePattern = regexp.MustCompile(`^[A-Za-z_]\w*$`)
	bareValue   = regexp.MustCompile(`^[\w%+,./:=?@\[\]-]+$`)
)

// check refuses what no quoting carries to every reader: some expand $ even between
// single quotes, and they all treat backslashes differently.
func (v Variable) check() error {
	if !namePattern.MatchString(v.Name) {
		return fmt.Errorf("%q cannot name a variable", v.Name)
	}
	for _, r := range v.Value {
		if r < ' ' || r > '~' || strings.ContainsRune("$\\'\"`", r) {
			return fmt.Errorf("the value of %s holds %q, which shells and dotenv libraries read differently", v.Name, r)
		}
	}
	return nil
}

// quote keeps the mark that the old value had. Otherwise it quotes only if it must,
// because docker run --env-file takes quotes for part of the value.
func quote(value string, mark byte) string {
	switch {
	case mark == '\'':
		return "'" + value + "'"
	case mark == 0 && bareValue.MatchString(value):
		return value
	}
	return `"` + value + `"`
}

// Set gives every assignment of the variables its new value, and appends those that have none.
// All duplicates change, since readers disagree on which of them counts. A PostgreSQL URL keeps the
// parameters that are not about its server.
func Set(content []byte, variables []Variable) ([]byte, error) {
	enc, err := detectEncoding(content)
	if err != nil {
		return nil, err
	}
	text := enc.outline(content)
	before := parse(text)
	variables = withSchemaOfFirst(text, before, variables)
	values := map[string]string{}
	for _, v := range variables {
		if err := v.check(); err != nil {
			return nil, err
		}
		values[v.Name] = v.Value
	}
	var updated []byte
	var kept int // How much of content is in updated.
	found := map[string]bool{}
	for _, a := range before {
		value, ours := values[a.name]
		if !ours {
			continue
		}
		replaced, doubt := a.replacement(content, enc, text, value)
		if doubt = cmp.Or(a.doubt(text), doubt); doubt != "" {
			return nil, fmt.Errorf("line %d: %s %s: correct or remove that line", lineNumber(text, a.start), a.name, doubt)
		}
		if strings.HasPrefix(text[a.end:], "#") {
			replaced = enc.append(replaced, " ") // To a shell, a comment begins only after a space.
		}
		updated = append(append(updated, content[kept:enc.offset(a.start)]...), replaced...)
		kept, found[a.name] = enc.offset(a.end), true
	}
	updated = append(updated, content[kept:]...)

	missing := slices.DeleteFunc(slices.Clone(variables), func(v Variable) bool { return found[v.Name] })
	updated = enc.append(updated, newLines(text, before, missing))
	return updated, checkMeaning(text, enc.outline(updated), values, len(missing))
}

// newLines follows the file's habits: its line end, and export if every assignment has it.
func newLines(text string, existing []assignment, variables []Variable) string {
	if len(variables) == 0 {
		return ""
	}
	end, prefix := "\n", ""
	if ends := lineEnd.FindAllString(text, -1); len(ends) > 0 {
		end = ends[len(ends)-1]
	}
	if len(existing) > 0 && !slices.ContainsFunc(existing, func(a assignment) bool { return !a.exported }) {
		prefix = "export "
	}
	var lines strings.Builder
	if text != "" && !strings.HasSuffix(text, end) {
		lines.WriteString(end)
	}
	if strings.HasSuffix(strings.TrimSuffix(text, end), `\`) {
		lines.WriteString(end) // A shell would join the next line to that one.
	}
	for _, v := range variables {
		lines.WriteString(prefix + v.Name + "=" + quote(v.Value, 0) + end)
	}
	return lines.String()
}

// checkMeaning catches an unclosed quote elsewhere in the file that pairs up differently after the change.
func checkMeaning(oldText, newText string, values map[string]string, added int) error {
	before, after := parse(oldText), parse(newText)
	for i, a := range before {
		_, ours := values[a.name]
		if i >= len(after) || after[i].name != a.name || !ours && after[i].value(newText) != a.value(oldText) {
			return fmt.Errorf("line %d: the value of %s has an unclosed quote: close it", lineNumber(oldText, a.start), a.name)
		}
	}
	if len(after) != len(before)+added {
		return errors.New("a value has an unclosed quote: close it")
	}
	return nil
}
