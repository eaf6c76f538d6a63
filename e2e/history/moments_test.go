package history

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
	"axiomdb/internal/xfstest"
)

// commit is an insert of one number. acknowledged is zero if its client heard no success.
type commit struct {
	number              int
	begun, acknowledged time.Time
}

// era is the life of one content of the branch.
type era struct {
	after     time.Time
	inherited []int
	commits   []commit
}

// ledger writes numbered commits, and knows what any moment must hold.
type ledger struct {
	url  string
	mu   sync.Mutex
	next int
	eras []era
}

// write runs clients until stop is called. Some of their commits fill a good part of a segment.
func (l *ledger) write(t *testing.T, synchronous bool) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	for client := range 3 {
		conn := harness.Connect(t, l.url)
		if !synchronous && client == 0 {
			harness.Exec(t, conn, "SET synchronous_commit = off")
		}
		clients.Go(func() {
			defer conn.Close(t.Context())
			for err := error(nil); err == nil && ctx.Err() == nil; time.Sleep(3 * time.Millisecond) {
				l.mu.Lock()
				l.next++
				c, era := commit{number: l.next, begun: time.Now()}, len(l.eras)-1
				l.mu.Unlock()
				size := 0
				if c.number%40 == 0 {
					size = 1 << 20
				}
				if _, err = conn.Exec(t.Context(), "INSERT INTO numbers VALUES ($1, repeat('x', $2))", c.number, size); err == nil {
					c.acknowledged = time.Now()
				}
				l.mu.Lock()
				l.eras[era].commits = append(l.eras[era].commits, c)
				l.mu.Unlock()
			}
		})
	}
	return func() {
		cancel()
		clients.Wait()
	}
}

// check fails unless the numbers at a URL are those of a moment. No client of that moment may still be waiting.
func (l *ledger) check(t *testing.T, url string, at time.Time) []int {
	t.Helper()
	conn := harness.Connect(t, url)
	defer conn.Close(t.Context())
	rows, _ := conn.Query(t.Context(), "SELECT n FROM numbers ORDER BY n")
	got, err := pgx.CollectRows(rows, pgx.RowTo[int])
	if err != nil {
		t.Fatal(err)
	}
	then := l.eras[0]
	for _, e := range l.eras {
		if e.after.Before(at) {
			then = e
		}
	}
	must, may := slices.Clone(then.inherited), map[int]bool{}
	for _, c := range then.commits {
		if may[c.number] = !c.begun.After(at); !c.acknowledged.IsZero() && c.acknowledged.Before(at) {
			must = append(must, c.number)
		}
	}
	for _, n := range must {
		if may[n] = true; !slices.Contains(got, n) {
			t.Fatalf("%v lacks commit %d", at, n)
		}
	}
	for _, n := range got {
		if !may[n] {
			t.Fatalf("%v has commit %d, which was begun later or on another timeline", at, n)
		}
	}
	return got
}

// moment is most often one at which a commit began or ended, where a mistake would show.
func (e era) moment(random *rand.Rand) time.Time {
	c := e.commits[random.IntN(len(e.commits))]
	switch random.IntN(4) {
	case 0:
		return c.begun.Truncate(time.Microsecond)
	case 1: // Perhaps in the quiet time after the last.
		c = slices.MaxFunc(e.commits, func(a, b commit) int { return a.acknowledged.Compare(b.acknowledged) })
	}
	return slices.MaxFunc([]time.Time{c.begun, c.acknowledged}, time.Time.Compare).Truncate(time.Microsecond).Add(time.Microsecond)
}

func TestEveryMomentHoldsItsCommits(t *testing.T) {
	t.Parallel()
	seed, err := strconv.ParseUint(os.Getenv("AXIOMDB_HISTORY_SEED"), 10, 64)
	if err != nil {
		seed = rand.Uint64()
	}
	t.Logf("AXIOMDB_HISTORY_SEED=%d", seed)
	t.Run("plain", func(t *testing.T) {
		t.Parallel()
		travel(t, harness.Start(t), rand.New(rand.NewPCG(seed, 1)))
	})
	t.Run("reflinks", func(t *testing.T) {
		t.Parallel()
		travel(t, harness.Start(t, "--host-dir", filepath.Join(xfstest.New(t, 4<<30), "host")), rand.New(rand.NewPCG(seed, 2)))
	})
}

func travel(t *testing.T, server *harness.Server, random *rand.Rand) {
	project := server.CreateProject(t, harness.JSON{"sleep_after": "1s"})
	main := project.Main
	harness.Psql(t, main.DirectURL, "CREATE TABLE numbers (n int PRIMARY KEY, filler text); ALTER TABLE numbers ALTER filler SET STORAGE EXTERNAL")
	l := &ledger{url: main.DirectURL, eras: []era{{}}}
	anyMoment := func() time.Time { return l.eras[random.IntN(len(l.eras))].moment(random) }
	branches := 0
	branchAt := func(at time.Time) harness.Branch {
		branches++
		return server.BranchAt(t, project, main, fmt.Sprint("then", branches), at)
	}
	checkAndDelete := func(branch harness.Branch, at time.Time) {
		l.check(t, branch.DirectURL, at)
		server.Call(t, http.MethodDelete, "/v1/branches/"+branch.ID, nil).Expect(t, http.StatusOK)
	}
	rewind := func(at time.Time, stopWriting func()) {
		undo := server.Rewind(t, main, at)
		stopWriting()
		l.eras = append(l.eras, era{after: undo, inherited: l.check(t, main.DirectURL, at)})
	}

	steps := []string{"branch", "sleep", "restart", "kill", "crash", "rewind", "rewind", "undo"}
	random.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
	for _, step := range append(steps, "branch") {
		t.Log(step)
		stop := l.write(t, step == "kill" || step == "crash")
		time.Sleep(time.Duration(100+random.IntN(300)) * time.Millisecond)
		switch step {
		case "branch": // The present, which no store has yet
			at := time.Now().Truncate(time.Microsecond)
			branch := branchAt(at)
			stop()
			checkAndDelete(branch, at)
		case "sleep":
			stop()
			server.AwaitServerState(t, main, "sleeping")
			at := time.Now().Truncate(time.Microsecond)
			checkAndDelete(branchAt(at), at)
		case "restart":
			stop()
			server.Restart(t)
		case "kill":
			server.Kill(t)
			stop()
			server.Start(t)
		case "crash":
			postmaster, _ := os.FindProcess(harness.PostmasterIn(t, server.ServerDir(t, main)))
			if err := postmaster.Kill(); err != nil {
				t.Fatal(err)
			}
			stop()
			harness.Eventually(t, func() error {
				_, err := harness.TryPsql(harness.Tools(t), main.DirectURL, "SELECT")
				return err
			})
		case "rewind", "undo":
			stop()
			at := anyMoment()
			rewind(at, l.write(t, false))
			if step == "undo" {
				stop := l.write(t, false)
				time.Sleep(100 * time.Millisecond)
				rewind(l.eras[len(l.eras)-1].after, stop)
			}
		}
	}

	for _, e := range l.eras {
		for range 2 {
			if len(e.commits) > 0 {
				at := e.moment(random)
				checkAndDelete(branchAt(at), at)
			}
		}
	}
	server.AwaitArchived(t, main)
	if history := server.History(t, main); len(history.Gaps) > 0 || len(history.Replacements) != len(l.eras)-1 {
		t.Errorf("after %d rewinds the history is %+v", len(l.eras)-1, history)
	}
}
