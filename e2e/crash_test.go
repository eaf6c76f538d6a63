package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

const (
	// Setting the rounds selects the long form, which also holds each restart to settleBound.
	crashRoundsVariable = "AXIOMDB_CRASH_ROUNDS"
	// The seed fixes every choice, but not how the callers and the kills interleave.
	crashSeedVariable = "AXIOMDB_CRASH_SEED"

	settleBound  = 10 * time.Second
	crashCallers = 4
)

func numberFromEnv(t *testing.T, name string, fallback uint64) uint64 {
	t.Helper()
	text := os.Getenv(name)
	if text == "" {
		return fallback
	}
	number, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		t.Fatalf("%s must be a whole number, not %q", name, text)
	}
	return number
}

// crash kills something and returns what waits for it to be back.
type crash struct {
	victim string
	strike func(*testing.T, *harness.Server) (restart func())
}

func crashes() []crash {
	return []crash{
		{"axiomd", func(t *testing.T, server *harness.Server) func() {
			server.Kill(t)
			return func() { server.Start(t) }
		}},
		{"the cluster", func(t *testing.T, server *harness.Server) func() {
			const back = "the embedded cluster is back"
			before := len(server.Records(back))
			server.KillPostgres(t)
			return func() {
				harness.Eventually(t, func() error {
					if len(server.Records(back)) == before {
						return fmt.Errorf("the log lacks another %q", back)
					}
					return nil
				})
			}
		}},
		{"everything", func(t *testing.T, server *harness.Server) func() {
			killWith(t, server, append(postmastersOf(contentsOf(server)), server.PostmasterPID(t))...)
			return func() { server.Start(t) }
		}},
		{"dedicated servers", func(_ *testing.T, server *harness.Server) func() {
			for _, pid := range postmastersOf(contentsOf(server)) {
				_ = syscall.Kill(pid, syscall.SIGKILL) // It may just have stopped.
			}
			return func() {}
		}},
	}
}

func TestCrashesLoseNoAcknowledgedChangeAndLeaveNothingBehind(t *testing.T) {
	longForm := os.Getenv(crashRoundsVariable) != ""
	if !longForm {
		t.Parallel()
	}
	rounds, seed := numberFromEnv(t, crashRoundsVariable, 4), numberFromEnv(t, crashSeedVariable, rand.Uint64())
	if rounds == 0 {
		t.Fatalf("%s must be at least 1", crashRoundsVariable)
	}
	t.Logf("%s=%d", crashSeedVariable, seed)
	random := rand.New(rand.NewPCG(seed, 0))

	server := harness.Start(t, "--expiry-grace", "1s")
	book := newLedger(t, server)
	auditor := newAuditor(t, server)
	for i := range 3 {
		server.CreateBranch(t, server.CreateProject(t, crashProject(i)), "first")
	}
	auditor.checkBranchesServe(t, book)
	// The numbers of crashes and of moments have no common factor, so that each meets each.
	firstMoment, patience := random.Uint64N(100), 3*time.Second
	if longForm {
		patience = 20 * time.Second
	}

	var settling []time.Duration
	for round := range rounds {
		c := crashes()[round%uint64(len(crashes()))]
		m := moments()[(firstMoment+round)%uint64(len(moments()))]
		logged := len(server.Logs())
		var restart func()
		var began time.Time
		var before []content
		duringWork(t, book, random, func() {
			if !m.await(server, patience) {
				m.name = "other work"
			}
			restart, began, before = c.strike(t, server), time.Now(), contentsOf(server)
		})
		restart()
		if random.IntN(4) == 0 { // Once more, while it resumes the jobs.
			time.Sleep(time.Duration(random.IntN(300)) * time.Millisecond)
			restart, began = c.strike(t, server), time.Now()
			restart()
		}
		resumed := auditor.awaitRest(t)
		took := time.Since(began)
		settling = append(settling, took)
		t.Logf("round %d: killed %s during %s; settled after %.1f s; %d jobs resumed so far", round+1, c.victim, m.name, took.Seconds(), resumed)
		if longForm && took > settleBound {
			t.Errorf("round %d settled after %s, which is over %s:\n%s", round+1, took, settleBound, server.Logs()[logged:])
		}
		if !auditor.check(t, book, before) {
			t.FailNow()
		}
	}
	if len(book.acknowledged) == 0 {
		t.Fatal("no change was acknowledged, so nothing was checked")
	}
	slices.Sort(settling)
	t.Logf("answers by status: %v; settled after %.1f s at the median and %.1f s at most", book.statuses, settling[rounds/2].Seconds(), settling[rounds-1].Seconds())
}

// duringWork calls strike in the middle of the callers' work, and returns once they have stopped.
func duringWork(t *testing.T, book *ledger, random *rand.Rand, strike func()) {
	ctx, stop := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	defer callers.Wait()
	defer stop()
	var steps atomic.Int64
	for range crashCallers {
		caller := crashCaller{book, rand.New(rand.NewPCG(random.Uint64(), 0))}
		callers.Go(func() {
			for ; ctx.Err() == nil; steps.Add(1) {
				caller.step()
			}
		})
	}
	for goal := 10 + random.Int64N(30); steps.Load() < goal; {
		time.Sleep(5 * time.Millisecond)
	}
	time.Sleep(time.Duration(random.IntN(100_000)) * time.Microsecond) // Not a wait: it picks the moment.
	strike()
}
