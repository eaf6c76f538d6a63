//go:build !race

// The race detector makes sync.Pool drop buffers on purpose.

package proxy_test

import (
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/proxy"
)

// relayAllocations counts, by function, the objects that the relay's two goroutines
// have allocated. It leaves out crypto/tls, which allocates for each read, and
// the pooled buffers, of which each processor makes its own.
func relayAllocations() map[string]int64 {
	runtime.GC() // The profile is as of the last collection.
	count, _ := runtime.MemProfile(nil, true)
	records := make([]runtime.MemProfileRecord, 2*count)
	count, _ = runtime.MemProfile(records, true)

	counts := map[string]int64{}
	for _, record := range records[:count] {
		stack := functionsOf(record.Stack())
		in := func(prefix string) int {
			return slices.IndexFunc(stack, func(function string) bool { return strings.HasPrefix(function, prefix) })
		}
		ours := in("axiomdb/")
		insideTLS := in("crypto/tls.") >= 0 && in("crypto/tls.") < ours
		if in("axiomdb/proxy/internal/socket.(*Conn).wake") >= 0 && !insideTLS && in("sync.(*Pool).") < 0 {
			counts[stack[ours]] += record.AllocObjects
		}
	}
	return counts
}

func TestRelayingAllocatesNothingInOurCode(t *testing.T) {
	for _, path := range paths {
		t.Run(path.name, func(t *testing.T) { testAllocations(t, path) })
	}
}

func testAllocations(t *testing.T, path path) {
	f := start(t, proxy.Config{})
	f.change(func(p *proxy.Project) { p.TransactionPooling = path.transactions })
	defer func(rate int) { runtime.MemProfileRate = rate }(runtime.MemProfileRate)
	runtime.MemProfileRate = 1
	defer debug.SetGCPercent(debug.SetGCPercent(-1))

	client := f.hijack(f.connect(path.port))
	relay := func(rounds int) {
		for range rounds {
			for _, sql := range []string{"SELECT 1", "SELECT repeat('x', 100000)"} {
				client.send(append(extended(sql), &pgproto3.Sync{})...)
				client.skipTo("ReadyForQuery")
			}
		}
	}
	relay(10)
	before := relayAllocations()
	if len(before) == 0 {
		t.Fatal("the profile missed even the allocations of the first messages")
	}
	const rounds = 500
	relay(rounds)
	for function, count := range relayAllocations() {
		// The runtime itself allocates now and then, when it parks a goroutine or caches a type.
		if grown := count - before[function]; grown > rounds/100 {
			t.Errorf("%s allocated %d times in %d rounds", function, grown, rounds)
		}
	}
}

func TestQueueingForABackendAllocatesNothingInOurCode(t *testing.T) {
	f := start(t, proxy.Config{})
	f.change(func(p *proxy.Project) { p.TransactionPooling = true })
	defer func(rate int) { runtime.MemProfileRate = rate }(runtime.MemProfileRate)
	runtime.MemProfileRate = 1
	defer debug.SetGCPercent(debug.SetGCPercent(-1))

	holder, waiter := f.hijack(f.connect(pooled)), f.hijack(f.connect(pooled))
	queue := func(rounds int) {
		for range rounds {
			holder.send(&pgproto3.Query{String: "BEGIN"})
			holder.skipTo("ReadyForQuery")
			waiter.send(&pgproto3.Query{String: "SELECT 1"})
			f.spin("the client to queue", func() bool { return f.gateway.Connections("proj_test", "br_main")[1].State == "waiting" })
			holder.send(&pgproto3.Query{String: "COMMIT"})
			holder.skipTo("ReadyForQuery")
			waiter.skipTo("ReadyForQuery")
		}
	}
	queue(10)
	before := relayAllocations()
	const rounds = 500
	queue(rounds)
	for function, count := range relayAllocations() {
		if grown := count - before[function]; grown > rounds/100 {
			t.Errorf("%s allocated %d times in %d rounds", function, grown, rounds)
		}
	}
}
