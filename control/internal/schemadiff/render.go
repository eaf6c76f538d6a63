package schemadiff

import (
	"strconv"
	"strings"
	"unicode"

	"github.com/rogpeppe/go-internal/diff"
)

func render(differences []difference, fromLabel, toLabel string) *Diff {
	result := &Diff{Identical: true, Changes: []Change{}}
	var text strings.Builder
	for _, d := range differences {
		if d.onlyInPrint() {
			continue
		}
		result.Identical = false
		switch {
		case d.implied:
		case len(result.Changes) == MaxChanges:
			result.Truncated = true
		default:
			result.Changes = append(result.Changes, Change{Kind: d.kind, Name: d.name, Change: d.change()})
		}
		if file, fits := d.unified(fromLabel, toLabel, MaxTextBytes-text.Len()); fits {
			text.Write(file)
		} else {
			result.Truncated = true
		}
	}
	result.Text = text.String()
	return result
}

func (d difference) unified(fromLabel, toLabel string, room int) (file []byte, fits bool) {
	fromName, fromText := d.file(fromLabel, d.from)
	toName, toText := d.file(toLabel, d.to)
	if max(len(fromText), len(toText)) > MaxTextBytes { // Diff needs many times that in memory.
		return nil, false
	}
	file = diff.Diff(fromName, []byte(fromText), toName, []byte(toText))
	if len(file) > 0 {
		file = file[len("diff "+fromName+" "+toName+"\n"):]
	}
	return file, len(file) <= room
}

func (d difference) file(label string, o *object) (name, text string) {
	if o == nil {
		return "/dev/null", ""
	}
	name = label + "/" + d.key.String()
	if strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
		name = strconv.Quote(name)
	}
	if o.definition == "" {
		return name, ""
	}
	return name, o.definition + "\n"
}
