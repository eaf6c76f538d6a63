package sqlscan

import "slices"

// Functions are the words that may stand before a bracket in a database: its functions, and the keywords.
// They are sorted hashes, because every pool keeps some 3,000. The nil Functions lack nothing.
type Functions []uint64

// NewFunctions takes a list of names as SQL writes them.
func NewFunctions(list []byte) (f Functions) {
	l := lexer{rest: list}
	for t := l.next(); t.kind != end; t = l.next() {
		f = append(f, hashOfName(t.bytes))
	}
	slices.Sort(f)
	return slices.Clip(f)
}

func hashOfName(name []byte) uint64 {
	var buffer [maxNameLength]byte
	return hashOn(0, keyOf(buffer[:0], name))
}

func (f Functions) lack(name []byte) bool {
	_, found := slices.BinarySearch(f, hashOfName(name))
	return f != nil && !found
}

// namesColumns reports whether a name before a bracket is that of a table, an alias or a type. l stands after the bracket.
func namesColumns(beforeName token, l lexer) bool {
	if beforeName.is(')') || beforeName.is(':') || slices.ContainsFunc([]string{"into", "copy", "as", "ordinality"}, beforeName.isWord) {
		return true
	}
	t := l.next()
	for i := 0; i < maxArgumentTokens && (t.isName() || t.is(',')); i++ {
		t = l.next()
	}
	if !t.is(')') || !l.next().isWord("as") {
		return false
	}
	query := l.next() // As in WITH name (columns) AS (query).
	return query.is('(') || query.isWord("materialized") || query.isWord("not")
}
