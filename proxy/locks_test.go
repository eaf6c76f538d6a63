package proxy_test

import (
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

// lockOwners says to what each lock on the query path belongs, by the function that unlocks it.
var lockOwners = map[string]string{
	"axiomdb/proxy/internal/socket.(*Conn).":        "one socket",
	"axiomdb/proxy/internal/relay.":                 "one client",
	"axiomdb/proxy/internal/backend.":               "one backend",
	"axiomdb/proxy/internal/pool.(*Pool).":          "one pool",
	"axiomdb/proxy/internal/pool.(*Borrower).":      "one pool",
	"axiomdb/proxy/internal/session.(*validTexts).": "one pool",
}

// relayContention reads the mutex profile: how often a loop held a lock that another wanted, by the function that unlocked it.
func relayContention() map[string]int64 {
	count, _ := runtime.MutexProfile(nil)
	records := make([]runtime.BlockProfileRecord, count+100)
	count, _ = runtime.MutexProfile(records)

	counts := map[string]int64{}
	for _, record := range records[:count] {
		stack := functionsOf(record.Stack())
		// The runtime's own locks, as of its heap, end the stack with runtime.unlock.
		if strings.HasPrefix(stack[0], "runtime.") || !slices.Contains(stack, "axiomdb/proxy/internal/socket.(*Conn).wake") {
			continue
		}
		counts[stack[slices.IndexFunc(stack, func(function string) bool { return !strings.Contains(function, "sync.") })]] += record.Count
	}
	return counts
}

func functionsOf(stack []uintptr) (functions []string) {
	for frames, more := runtime.CallersFrames(stack), true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		functions = append(functions, frame.Function)
	}
	return functions
}

// With -v this prints the mutex profile of the query path.
func TestQueriesContendForNoLockThatPoolsShare(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(8)) // It makes four loops.
	f := start(t, proxy.Config{})
	f.change(func(p *proxy.Project) { p.TransactionPooling, p.PoolSize = true, 3 })
	const pools, clientsEach, queries = 4, 8, 1000

	var clients []func()
	for pool := range pools {
		login := f.addProject(fmt.Sprint("p", pool))
		for range clientsEach {
			conn := f.connect(pooled, login)
			clients = append(clients, func() {
				for range queries {
					if result := conn.ExecParams(t.Context(), "SELECT 1", nil, nil, nil, nil).Read(); result.Err != nil {
						t.Error(result.Err)
						return
					}
				}
			})
		}
	}
	load := func() {
		var running sync.WaitGroup
		for _, client := range clients {
			running.Go(client)
		}
		running.Wait()
	}
	load() // Opening backends does take the cluster's budget.
	defer runtime.SetMutexProfileFraction(runtime.SetMutexProfileFraction(1))
	var contention map[string]int64
	f.await("the profile to show any contention", func() bool {
		load()
		contention = relayContention()
		return len(contention) > 0
	})

	for _, function := range slices.Sorted(maps.Keys(contention)) {
		owner := ""
		for prefix, name := range lockOwners {
			if strings.HasPrefix(function, prefix) {
				owner = name
			}
		}
		if t.Logf("%6d  %-12s %s", contention[function], owner, function); owner == "" {
			t.Errorf("queries wait for a lock in %s", function)
		}
	}
}

// A profile shows only the locks that happened to be contended. This finds the others.
func TestQueriesRunWhileEveryLockThatPoolsShareIsHeld(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		conns := []*pgconn.PgConn{f.connect(port)}
		if f.project.Load().TransactionPooling {
			conns = append(conns, f.connect(port), f.connect(port)) // They queue for one backend.
		}
		for _, conn := range conns {
			f.query(conn, "SELECT 1")
		}
		defer f.gateway.LockAllThatPoolsShare()()
		var running sync.WaitGroup
		for _, conn := range conns {
			running.Go(func() {
				for range 100 {
					if _, err := f.try(conn, "BEGIN; SET work_mem = '5MB'; COMMIT"); err != nil {
						f.Error(err)
						return
					}
				}
			})
		}
		running.Wait()
	})
}
