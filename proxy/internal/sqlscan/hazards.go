package sqlscan

import (
	"maps"
	"slices"
)

// Definition is code that PostgreSQL may run when SQL uses a name: a function's body, or what stands behind
// a view, a policy, a trigger or a default. Naming another object in Code is enough to use that too.
type Definition struct {
	Name    string // without its schema; empty for code that any statement may run, such as a cast's
	OnWrite bool   // it runs only for a statement that writes
	Code    string
}

// Hazards are the names in a database through which a statement may change or read its session's state.
// They go by bare words, whatever the schema or the kind of object, so they may say too much.
// The nil Hazards has none. They never change, and are safe for concurrent use.
type Hazards struct {
	onRead, onWrite map[string]*Effects
	all             Effects
	functions       Functions
}

// use is one way of using a name.
type use struct {
	name   string
	writes bool
}

// NewHazards gives each name the effects of its definitions, and of all that those use. functions and earlier may be nil.
func NewHazards(definitions []Definition, functions Functions, earlier *Hazards) *Hazards {
	effects, users, quotesSQL := map[use]*Effects{}, map[use][]use{}, map[use]bool{}
	var changed []use
	add := func(u use, more *Effects) {
		if effects[u] == nil {
			effects[u] = &Effects{}
		}
		shown := *more
		if quotesSQL[u] {
			shown.Flags &^= Opaque // It holds a statement, which is likely what its callee runs.
		}
		if effects[u].Add(&shown) {
			changed = append(changed, u)
		}
	}
	var buffer [maxNameLength]byte
	for _, d := range definitions {
		code := []byte(d.Code)
		user := use{string(keyOf(buffer[:0], []byte(d.Name))), d.OnWrite}
		var own Effects
		own.scan(lexer{rest: code}, 1, nil)
		own.Flags &^= Draws
		quotesSQL[user] = quotesSQL[user] || quotesStatement(lexer{rest: code})
		if runsDynamicSQL(lexer{rest: code}) {
			own.Flags |= Opaque
		}
		add(user, &own)
		all := names{lexer: lexer{rest: code}, inConstants: own.Flags&Dynamic != 0}
		writes := all.mayWrite()
		for key := all.next(buffer[:0]); key != nil; key = all.next(buffer[:0]) {
			if used := (use{string(key), writes}); len(users[used]) == 0 || users[used][len(users[used])-1] != user {
				users[used] = append(users[used], user)
			}
		}
	}
	for len(changed) > 0 {
		u := changed[len(changed)-1]
		changed = changed[:len(changed)-1]
		for _, user := range users[u] {
			add(user, effects[u])
		}
		if !u.writes { // Writing uses it too.
			add(use{u.name, true}, effects[u])
		}
	}

	h := &Hazards{onRead: map[string]*Effects{}, onWrite: map[string]*Effects{}, functions: functions}
	for u, e := range effects {
		// Scan takes every write to use a sequence, and LocalSettings alone changes nothing that outlasts a transaction.
		if rest := e.Flags &^ LocalSettings; len(e.LocalNames) == 0 && (rest == 0 || rest == Sequences && u.writes) {
			continue
		}
		if h.all.Add(e); u.name == "" {
			// Few statements really run it, so it is for the backend to tell which settings one has set.
			e = &Effects{Flags: e.Flags&^(UnknownLocal|Opaque) | Dynamic | UnknownRead}
		}
		if u.writes {
			h.onWrite[u.name] = e
		} else {
			h.onRead[u.name] = e
		}
	}
	// A session may still hold what an earlier version of a function has set. And dynamic SQL may set what is only read here.
	for _, name := range slices.Concat(earlier.All().CustomSettings, h.all.ReadNames) {
		h.all.CustomSettings = h.all.withName(h.all.CustomSettings, name, 0)
	}
	return h
}

// Uncertain returns hazards that also suspect every statement, for code that may have changed in any way.
func (h *Hazards) Uncertain() *Hazards {
	next := NewHazards([]Definition{{Code: "EXECUTE"}}, nil, nil)
	if h != nil {
		everywhere := next.onRead[""]
		maps.Copy(next.onRead, h.onRead)
		maps.Copy(next.onWrite, h.onWrite)
		next.onRead[""], next.onWrite[""] = everywhere, everywhere
		next.all.Add(&h.all)
	}
	return next
}

// All returns what any name may do. Do not change it.
func (h *Hazards) All() *Effects {
	if h == nil {
		return &Effects{}
	}
	return &h.all
}

// Scan is the function Scan, with what the names in sql may do.
func (h *Hazards) Scan(sql []byte) Effects {
	if h == nil {
		h = &Hazards{}
	}
	e := scanKnowing(sql, h.functions)
	if h.all.Flags != 0 {
		h.addNames(&e, lexer{rest: sql})
	}
	if e.Flags&Dynamic != 0 {
		l := lexer{rest: sql}
		for t := l.next(); t.kind != end; t = l.next() {
			if t.kind == text {
				h.AddArgument(&e, t.bytes)
			}
		}
	}
	return e
}

// AddArgument adds what a value would do if it were run, as it may be by a statement that is Dynamic.
func (h *Hazards) AddArgument(e *Effects, value []byte) {
	var run Effects
	run.scanConstant(value, maxNesting-1, false)
	run.Flags &^= UnknownSetting | UnknownLocal // Any sentence that begins with "set" could pass for a template.
	if h != nil {
		names{lexer: lexer{rest: value}}.addHazards(&run, h.onRead)
	}
	run.Flags &^= Opaque // Otherwise a stored text that mentions such a function, say "run", would pin its writer.
	if e.Add(&run); beginsStatement(value) {
		e.Flags &^= Opaque
	}
}

func (h *Hazards) addNames(e *Effects, l lexer) {
	// Only a statement that Scan has found to be more than a plain query can write, or be a DO block.
	all := names{lexer: l, inConstants: e.Flags&ChangesMore != 0}
	byName := h.onRead
	if e.Flags&Sequences != 0 && all.mayWrite() {
		byName = h.onWrite
	}
	if everywhere := byName[""]; everywhere != nil {
		e.Add(everywhere)
	}
	all.addHazards(e, byName)
}

// names goes through the words and quoted names of some code.
type names struct {
	lexer
	inConstants bool   // also through the words in its constants, which may be pieces of SQL that end inside quotes
	constant    []byte // what is left of the current one
}

// next appends the key of the next name to dst. It returns nil at the end.
func (n *names) next(dst []byte) []byte {
	for {
		if start := slices.IndexFunc(n.constant, startsWord); start >= 0 {
			word := lexer{rest: n.constant[start:]}
			key := keyOf(dst, word.word().bytes)
			n.constant = word.rest
			return key
		}
		switch t := n.lexer.next(); {
		case t.kind == end:
			return nil
		case t.isName():
			n.constant = nil
			return keyOf(dst, t.bytes)
		case t.kind == text && n.inConstants:
			n.constant = t.bytes
		}
	}
}

func (n names) addHazards(e *Effects, byName map[string]*Effects) {
	var buffer [maxNameLength]byte
	for key := n.next(buffer[:0]); key != nil; key = n.next(buffer[:0]) {
		if hazard := byName[string(key)]; hazard != nil {
			e.Add(hazard)
		}
	}
}

// mayWrite reports whether any table that the code names may be written to, or be given new columns or constraints.
func (n names) mayWrite() bool {
	var buffer [maxNameLength]byte
	for key := n.next(buffer[:0]); key != nil; key = n.next(buffer[:0]) {
		switch string(key) {
		case "insert", "update", "delete", "merge", "copy", "truncate", "alter":
			return true
		}
	}
	return false
}

// keyOf folds a name. All that are spelled differently in other encodings, or in quotes, have one key.
func keyOf(dst, name []byte) []byte {
	if slices.ContainsFunc(name, func(c byte) bool { return c >= 0x80 || c == '"' || c == '\\' }) {
		return append(dst, '?')
	}
	return fold(dst, name)
}
