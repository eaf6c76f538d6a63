// Package sqlscan tells from SQL text what running it may leave in a session.
//
// It only raises suspicions, which the backend then confirms or clears. So it
// may say too much, and any statement that it does not know is suspect. Ordinary
// queries cost one pass and no allocation.
package sqlscan

import (
	"bytes"
)

// Flags are the kinds of thing that a text may do.
type Flags uint16

// The flags.
const (
	SetsCustom     Flags = 1 << iota // may change a setting of CustomSettings for the session
	ChangesMore                      // may change any other session state that the backend can report
	Sequences                        // may change what currval and lastval return
	Resets                           // may return application_name to its startup value
	LocalSettings                    // may change a setting until the transaction ends
	UnknownSetting                   // may set a custom setting whose name the text does not show
	Unmovable                        // may leave state that nothing reports, such as a seed or a loaded library
	ReadsSequences                   // calls currval or lastval
	OpenResult                       // returns the rows of a cursor or of another statement, so PostgreSQL does not fix their type
	UnknownLocal                     // may set, until the transaction ends, a custom setting whose name the text does not show
	ReadsCustom                      // may read a setting of ReadNames
	UnknownRead                      // may read a custom setting whose name the text does not show
	Dynamic                          // may run SQL that the text does not show, and so any function of the database
	Begins                           // may leave a transaction open
	Draws                            // inserts or calls nextval, so that currval or lastval may follow
	Opaque                           // runs SQL of which not even the first word is in sight, unless a parameter has it

	// Suspect means that the backend must be asked. A text that has either flag is called suspect.
	Suspect = SetsCustom | ChangesMore

	// Unknown is for SQL that was not read.
	Unknown = Suspect | Sequences | UnknownRead | Dynamic
)

// Verb is what SQL does to a prepared statement.
type Verb uint8

// The verbs.
const (
	Prepare Verb = iota
	Execute
	Deallocate
)

// Reference is a prepared statement that SQL names.
type Reference struct {
	Verb Verb
	Name string
}

// Effects are what a text may do.
type Effects struct {
	Flags
	// CustomSettings have a dot in their names. PostgreSQL lists none of them, so they must be asked for by name.
	CustomSettings []string
	// SettingParameters are the positions, from 0, of the parameters that hold names of settings.
	SettingParameters []int
	// LocalNames and LocalParameters are the same for those that are set until the transaction ends.
	LocalNames      []string
	LocalParameters []int
	// ReadNames are the custom settings that it may read.
	ReadNames []string
	// Shape is a hash of the names and keywords, so it is equal for texts that differ only in their values.
	Shape      uint64
	References []Reference
}

const (
	// MaxCustomSettings bounds the names that one text, or one client, can have followed.
	MaxCustomSettings = 256

	// maxNesting is how far constants inside DO are read as code.
	maxNesting = 3

	maxNameLength = 63
)

// Scan reads one or more statements. What they do through the database's objects is for Hazards.Scan.
func Scan(sql []byte) Effects { return scanKnowing(sql, nil) }

func scanKnowing(sql []byte, functions Functions) Effects {
	var e Effects
	if e.scan(lexer{rest: sql}, 0, functions) {
		// The statements that succeed, and so their references, are those of one reading only.
		references := e.References
		e.scan(lexer{rest: sql, backslashEscapes: true}, 0, functions)
		e.References = references
	}
	return e
}

// Add includes the flags and the names of other, and reports whether any was new.
func (e *Effects) Add(other *Effects) (grew bool) {
	flags, names := e.Flags, len(e.CustomSettings)+len(e.LocalNames)+len(e.ReadNames)
	e.Flags |= other.Flags
	for _, name := range other.CustomSettings {
		e.CustomSettings = e.withName(e.CustomSettings, name, UnknownSetting)
	}
	for _, name := range other.LocalNames {
		e.LocalNames = e.withName(e.LocalNames, name, UnknownLocal)
	}
	for _, name := range other.ReadNames {
		e.ReadNames = e.withName(e.ReadNames, name, UnknownRead)
	}
	return e.Flags != flags || len(e.CustomSettings)+len(e.LocalNames)+len(e.ReadNames) != names
}

// scan reads statements at depth 0, and below that the code of a function or a DO block, or a constant in it.
func (e *Effects) scan(l lexer, depth int, functions Functions) (ambiguous bool) {
	var lower [32]byte
	var previous, beforeName token
	atStart, inPrepare := depth == 0, false
	quotesCode := depth > 1 || depth == 1 && runsDynamicSQL(l)
	inDo, continues := quotesCode, false
	for t := l.next(); t.kind != end; previous, t = t, l.next() {
		if t.isName() {
			if e.Shape = hashOn(e.Shape, t.bytes); !previous.is('.') {
				beforeName = previous
			}
		}
		switch {
		case t.is(';'):
			atStart, inDo = depth == 0, quotesCode
		case t.kind == word && atStart:
			atStart, inDo, inPrepare = false, t.isWord("do"), t.isWord("prepare")
			e.statement(fold(lower[:0], t.bytes), l)
		case t.kind == text && inDo && depth < maxNesting:
			e.Shape = hashOn(e.Shape, t.bytes)
			// After a piece of an UPDATE or an ALTER, a piece that begins with SET is no statement.
			e.scanConstant(t.bytes, depth+1, !continues)
			continues = continues || depth > 0 && takesSet(t.bytes)
		case depth > 0 && t.kind == word:
			e.blockWord(fold(lower[:0], t.bytes), previous, l)
		case t.is('(') && previous.isName():
			e.call(fold(lower[:0], previous.bytes), l, depth > 0 || inPrepare)
			if e.Flags&Sequences != 0 && functions.lack(previous.bytes) && !namesColumns(beforeName, l) {
				e.Flags |= Suspect | Dynamic // It is new, and may be gone again before the catalog is read.
			}
		case depth == 0 && previous.isWord("into"):
			// SELECT INTO makes a table, perhaps a temporary one. Other statements with INTO count as writes already.
			if e.Flags&Sequences == 0 || t.isWord("temp") || t.isWord("temporary") || t.isWord("local") || t.isWord("global") || t.isWord("pg_temp") {
				e.Flags |= Suspect | Sequences
			} else {
				e.Flags |= Draws // As in WITH.
			}
		case t.isWord("pg_settings") && e.Flags&Sequences != 0:
			e.Flags |= Suspect // Updating that view is a SET.
		}
	}
	return l.ambiguous
}

// hashOn continues an FNV-1a hash. The standard library's would allocate.
func hashOn(hash uint64, word []byte) uint64 {
	const prime = 1099511628211
	for _, c := range word {
		hash = (hash ^ uint64(c)) * prime
	}
	return (hash ^ ' ') * prime
}

// fold appends the lower-case form of a word, cut to the room in dst.
func fold(dst, word []byte) []byte {
	for _, c := range word[:min(len(word), cap(dst))] {
		if c >= 'A' && c <= 'Z' {
			c |= 0x20
		}
		dst = append(dst, c)
	}
	return dst
}

// statement looks at the first word of one. l stands after it.
func (e *Effects) statement(verb []byte, l lexer) {
	switch string(verb) {
	case "select", "values", "table", "savepoint", "release", "rollback", "abort", "lock", "notify":
	case "begin", "start":
		e.Flags |= Begins
	case "show":
		e.show(l)
	case "commit", "end":
		// Deferred triggers run now, but the write that queued them has been seen.
	case "insert", "merge":
		e.Flags |= Sequences | Draws
	case "update", "delete", "with", "copy", "truncate", "move":
		e.Flags |= Sequences
	case "fetch":
		e.Flags |= Sequences | OpenResult
	case "set":
		e.set(l, false)
	case "reset", "discard":
		if e.Flags |= Suspect; l.peek().isWord("all") || l.peek().isWord("application_name") {
			e.Flags |= Resets
		}
	case "load":
		e.Flags |= Unmovable
	case "prepare":
		e.refer(Prepare, l)
	case "execute":
		e.refer(Execute, l)
	case "deallocate":
		if ahead := l; ahead.next().isWord("prepare") && ahead.peek().isName() {
			l = ahead
		}
		e.refer(Deallocate, l)
	case "explain", "create":
		e.Flags |= Suspect | Sequences
		for t := l.next(); t.kind != end && !t.is(';'); t = l.next() {
			if t.isWord("execute") && !l.peek().isWord("function") && !l.peek().isWord("procedure") {
				e.refer(Execute, l)
			}
		}
	default:
		e.Flags |= Suspect | Sequences
	}
}

func (e *Effects) refer(verb Verb, l lexer) {
	e.Flags |= Suspect
	if verb == Execute {
		e.Flags |= Sequences | OpenResult
	}
	t := l.next()
	if !t.isName() || verb == Deallocate && t.isWord("all") {
		return
	}
	name := fold(make([]byte, 0, maxNameLength), t.bytes)
	if t.kind == quotedName {
		name = bytes.ReplaceAll(t.bytes, []byte(`""`), []byte(`"`))
	}
	e.References = append(e.References, Reference{Verb: verb, Name: string(name[:min(len(name), maxNameLength)])})
}

// call looks at a name before a bracket. l stands after the bracket. inner says that
// parameters here are not those of the protocol.
func (e *Effects) call(function []byte, l lexer, inner bool) {
	switch string(function) {
	case "select", "from", "join", "on", "using", "where", "and", "or", "not", "in", "any", "all", "exists", "as", "by", "values",
		"union", "over", "filter", "when", "then", "else", "array", "row", "cast", "coalesce", "nullif", "count", "sum", "min", "max", "avg",
		"lower", "upper", "now":
	case "current_setting":
		if name := soleValue(l); name.kind == text {
			e.noteRead(name.bytes)
		} else {
			e.Flags |= UnknownRead
		}
	case "nextval":
		e.Flags |= Sequences | Draws
	case "currval", "lastval":
		e.Flags |= ReadsSequences
	case "set_config":
		e.setConfig(l, inner)
	case "pg_advisory_lock", "pg_advisory_lock_shared", "pg_try_advisory_lock", "pg_try_advisory_lock_shared",
		"pg_advisory_unlock", "pg_advisory_unlock_shared", "pg_advisory_unlock_all":
		e.Flags |= Suspect
	case "setseed", "dblink_connect", "dblink_connect_u":
		e.Flags |= Unmovable
	case "query_to_xml", "query_to_xml_and_xmlschema", "ts_stat", "ts_rewrite", "crosstab": // They run SQL that they are given.
		e.Flags |= Unknown
	case "set_limit": // pg_trgm's older way to set its threshold
		e.Flags |= Suspect
		e.NoteSetting([]byte("pg_trgm.similarity_threshold"))
	default:
		e.Flags |= Sequences
	}
}
