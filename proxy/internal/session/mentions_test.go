package session

import (
	"math/rand/v2"
	"testing"

	"axiomdb/proxy/internal/wire"
)

// walk is the plain way to what mentions finds.
func walk(e *exchange, name string, onlyDefining bool) (last request, sameBatch bool) {
	sameBatch = true
	for i := e.owed.len() - 1; i >= 0; i-- {
		r := e.owed.at(i)
		sameBatch = sameBatch && !endsBatch(r.kind)
		about := r.namesStatement() && r.statement.name == name || name != "" && r.purpose == running || name == "" && r.kind == wire.Query
		if about && (!onlyDefining || r.purpose == defining) {
			return r, sameBatch
		}
	}
	return request{}, false
}

func TestMentionsAgreeWithAWalkOfTheQueue(t *testing.T) {
	random, names := rand.New(rand.NewPCG(1, 2)), []string{"", "a", "b"}
	var e exchange
	for step := range 20_000 {
		s := &statement{name: names[random.IntN(len(names))]}
		choices := []request{
			{kind: wire.Parse, purpose: defining, statement: s}, {kind: wire.Parse, purpose: restoring, statement: s},
			{kind: wire.Close, purpose: closing, statement: s}, {kind: wire.Bind, purpose: using, statement: s},
			{kind: wire.Execute, purpose: running, statement: s}, {kind: wire.Query, purpose: running, statement: s},
			{kind: wire.Query}, {kind: wire.Sync},
		}
		if e.owed.len() > random.IntN(12) {
			e.next()
		} else {
			e.request(choices[random.IntN(len(choices))])
		}
		for _, name := range names {
			for onlyDefining, find := range map[bool]func([]byte) (request, bool){false: e.lastAbout, true: e.lastDefining} {
				got, gotSame := find([]byte(name))
				if want, wantSame := walk(&e, name, onlyDefining); got != want || gotSame != wantSame {
					t.Fatalf("step %d, %q: got %v %v, want %v %v", step, name, got, gotSame, want, wantSame)
				}
			}
		}
	}
	for e.owed.len() > 0 {
		e.next()
	}
	if len(e.mentions.named) > 0 {
		t.Errorf("answered requests are still remembered: %v", e.mentions.named)
	}
}
