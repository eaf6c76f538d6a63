package session

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"axiomdb/proxy/internal/sqlscan"
	"axiomdb/proxy/internal/wire"
)

func extendedQuery(name, sql string) []byte {
	stream := wire.AppendMessage(nil, wire.Parse, name, "\x00", sql, "\x00\x00\x00")
	stream = wire.AppendMessage(stream, wire.Bind, "\x00", name, "\x00\x00\x00\x00\x00\x00\x00")
	return wire.AppendMessage(wire.AppendMessage(stream, wire.Execute, "\x00\x00\x00\x00\x00"), wire.Sync)
}

func TestOrdinaryTransactionPassesUntouchedAndAllocatesNothing(t *testing.T) {
	m, backend := New(Config{Shared: &Shared{}}), NewBackend(nil, "", "none")
	request, response := extendedQuery("", "SELECT a FROM t WHERE b = $1"), messages("12DCZ")
	if allocations := testing.AllocsPerRun(1000, func() {
		m.Attach(backend)
		step, _ := m.FromClient(request)
		forward, _, _ := m.FromBackend(response)
		if send, giveBack := m.Rest(); !bytes.Equal(step.Forward, request) || !bytes.Equal(forward, response) || send != nil || !giveBack {
			t.Fatalf("sent %q, passed %q, then sent %q", step.Forward, forward, send)
		}
		m.Detach()
	}); allocations != 0 {
		t.Errorf("%v allocations for each query", allocations)
	}
}

// FuzzSharedMachine gives two clients one backend, whose answers are as arbitrary as
// their requests. Whatever they are, what goes to the backend stays well framed.
func FuzzSharedMachine(f *testing.F) {
	f.Add(extendedQuery("s", "SET a.b = 1"), messages("1tn2CZ"), extendedQuery("s", "SELECT set_config($1, 'x', false)"), messages("3EZ"))
	f.Add(wire.AppendQuery(nil, "DEALLOCATE s; EXECUTE t"), messages("CZ"), extendedQuery("", "COPY t FROM STDIN"), messages("12GEZ"))
	f.Fuzz(func(t *testing.T, request1, response1, request2, response2 []byte) {
		shared, backend := &Shared{}, NewBackend(nil, "", "none")
		clients := [2]*Machine{New(Config{Shared: shared}), New(Config{Shared: shared, ApplicationName: "b"})}
		var sent wire.Scanner
		send := func(stream []byte) {
			for len(stream) > 0 {
				piece, err := sent.Next(stream)
				if err != nil {
					t.Fatal(err)
				}
				stream = stream[piece.Size:]
			}
		}
		for turn, streams := range [][2][]byte{{request1, response1}, {request2, response2}, {request2, response1}, {request1, response2}} {
			m, rest := clients[turn%2], streams[0]
			m.Attach(backend)
			giveBack := false
			for attempt := 0; attempt < 4 && !giveBack; attempt++ {
				step, err := m.FromClient(rest)
				if err != nil {
					return
				}
				send(step.Forward)
				rest = rest[step.Taken:]
				if _, _, err := m.FromBackend(slices.Clone(streams[1])); err != nil {
					return
				}
				var own []byte
				own, giveBack = m.Rest()
				send(own)
			}
			if !giveBack {
				return
			}
			if !sent.AtBoundary() || m.Running() || m.InTransaction() {
				t.Fatal("the backend was given back in the middle of something")
			}
			m.Detach()
		}
	})
}

func TestLongTextIsLeftToTheCallerToScanAndCountsOnlyOnce(t *testing.T) {
	m := New(Config{Shared: &Shared{}})
	m.Attach(NewBackend(nil, "", "none"))
	sql := strings.Repeat(" ", maxShortText) + "SELECT 1"
	query := wire.AppendQuery(nil, sql)
	for range 2 {
		if step, _ := m.FromClient(query); step.Need != LongScan || step.Taken != 0 || string(LongText(query)) != sql {
			t.Fatalf("took %d bytes, with need %d", step.Taken, step.Need)
		}
		m.Scanned(sqlscan.Effects{})
		if step, _ := m.FromClient(query); step.Taken != len(query) {
			t.Fatalf("took %d bytes, with need %d", step.Taken, step.Need)
		}
	}
}
