package schemadiff

import (
	"cmp"
	"slices"
	"strings"
)

// difference has a nil side if the object was added or removed.
type difference struct {
	key
	from, to *object
	root     key  // the outermost object that this one is a part of
	implied  bool // it comes or goes with its whole
}

func (d difference) change() string {
	switch {
	case d.from == nil:
		return Added
	case d.to == nil:
		return Removed
	default:
		return Changed
	}
}

func compare(from, to schema) []difference {
	var differences []difference
	for k, old := range from {
		switch current := to[k]; {
		case current == nil:
			if !from.uncopied(k) {
				differences = from.appendUnmatched(differences, to, difference{key: k, from: old})
			}
		case k.kind == kindColumnOrder:
			if a, b := commonLines(old, current), commonLines(current, old); a.definition != b.definition && !followsParent(from, to, k) {
				differences = append(differences, difference{key: k, from: a, to: b, root: to.root(k)})
			}
		case old.Operators != current.Operators && old.definition != "" && current.definition != "":
			differences = append(differences, difference{key: k, from: old.withOperators(), to: current.withOperators(), root: to.root(k)})
		case !equivalent(old, current):
			differences = append(differences, difference{key: k, from: old, to: current, root: to.root(k)})
		}
	}
	for k, current := range to {
		if from[k] == nil {
			differences = to.appendUnmatched(differences, from, difference{key: k, to: current})
		}
	}
	slices.SortFunc(differences, func(a, b difference) int {
		return cmp.Or(cmp.Compare(a.root.name, b.root.name), cmp.Compare(a.root.kind, b.root.kind),
			cmp.Compare(a.rank(), b.rank()), cmp.Compare(a.kind, b.kind), cmp.Compare(a.name, b.name))
	})
	return differences
}

// rank puts an object before its parts.
func (d difference) rank() int {
	if d.key == d.root {
		return 0
	}
	return 1
}

// appendUnmatched adds an object of s that other lacks.
func (s schema) appendUnmatched(differences []difference, other schema, d difference) []difference {
	o := s[d.key]
	if o.definition == "" || d.kind == kindColumnOrder {
		return differences
	}
	d.root, d.implied = s.root(d.key), s[o.whole] != nil && other[o.whole] == nil
	if d.kind == kindOwner && !d.implied { // A sequence that a column owns has no owner of its own.
		return differences
	}
	return append(differences, d)
}

func (s schema) root(k key) key {
	for s[s[k].whole] != nil {
		k = s[k].whole
	}
	return k
}

func (s schema) uncopied(k key) bool {
	o := s[k]
	return o != nil && (o.Uncopied || s.uncopied(o.whole))
}

func equivalent(a, b *object) bool {
	return a.definition == b.definition ||
		!a.Verbatim && !b.Verbatim && distributeArrayCasts(a.definition) == distributeArrayCasts(b.definition)
}

// commonLines keeps the lines of o that other has too. A column that comes or goes moves no other.
func commonLines(o, other *object) *object {
	shared := make(map[string]bool)
	for line := range strings.SplitSeq(other.definition, "\n") {
		shared[line] = true
	}
	lines := slices.DeleteFunc(strings.Split(o.definition, "\n"), func(line string) bool { return !shared[line] })
	return &object{definition: strings.Join(lines, "\n")}
}

// followsParent reports whether a table's columns moved only as those of its parent did, which is reported there.
func followsParent(from, to schema, k key) bool {
	parent := key{kindColumnOrder, from[k].Inherits}
	if from[parent] == nil || to[parent] == nil || from[k].Inherits != to[k].Inherits {
		return false
	}
	before, after := commonLines(from[parent], to[parent]), commonLines(to[parent], from[parent])
	old, current := commonLines(from[k], to[k]), commonLines(to[k], from[k])
	sameOwn := slices.Equal(without(old, before), without(current, after))
	return before.definition != after.definition && sameOwn &&
		commonLines(old, before).definition == before.definition && commonLines(current, after).definition == after.definition
}

// without returns the lines of o that other lacks.
func without(o, other *object) []string {
	theirs := strings.Split(other.definition, "\n")
	return slices.DeleteFunc(strings.Split(o.definition, "\n"), func(line string) bool { return slices.Contains(theirs, line) })
}

// withOperators has no replay, which would only show that the two print alike.
func (o *object) withOperators() *object {
	return &object{definition: strings.TrimSuffix(o.definition+"\n"+o.Operators, "\n")}
}
