package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
	"axiomdb/internal/pg/postmaster"
)

const startTime = "SELECT pg_postmaster_start_time()"

func sleepyProject(t *testing.T, server *harness.Server) harness.Project {
	t.Helper()
	project := server.CreateProject(t, harness.JSON{"sleep_after": "1s"})
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE t (n int)")
	return project
}

func TestOnlyAnAdmittedClientWakesAServer(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project := sleepyProject(t, server)
	main, dir := project.Main, server.ServerDir(t, project.Main)
	client := harness.Connect(t, main.DatabaseURL)
	harness.Exec(t, client, "SET work_mem = '5MB'")
	if _, err := client.Prepare(t.Context(), "add", "INSERT INTO t VALUES ($1) RETURNING current_setting('work_mem')"); err != nil {
		t.Fatal(err)
	}
	harness.Exec(t, client, "BEGIN")
	allGone := processesOf(t, server, main)
	server.AwaitServerState(t, main, "running")
	harness.Exec(t, client, "COMMIT")

	server.AwaitServerState(t, main, "sleeping")
	if err := allGone(); err != nil {
		t.Error(err)
	}
	// Each start rewrites this file.
	control := filepath.Join(postmaster.DataDirIn(dir), "global", "pg_control")
	asleep := harness.ReadFile(t, control)
	for _, url := range []string{main.DirectURL, main.DatabaseURL} {
		expectLogin(t, "a wrong password", harness.WithParams(t, url, "password=wrong"), "28P01")
	}
	projectPath, branchPath := "/v1/projects/"+project.ID, "/v1/branches/"+main.ID
	for _, path := range []string{
		"/readyz", "/metrics", "/v1/hosts", "/v1/projects", projectPath + "/branches", projectPath + "/scratch-databases", projectPath + "/usage",
		branchPath + "/credentials", branchPath + "/connections", branchPath + "/metrics",
	} {
		server.Call(t, http.MethodGet, path, nil).Expect(t, http.StatusOK)
	}
	time.Sleep(2500 * time.Millisecond) // Two rounds of sampling
	if postmaster.MayBeRunning(dir) || !bytes.Equal(harness.ReadFile(t, control), asleep) {
		t.Fatal("the server was woken")
	}

	if got := harness.Value[string](t, client, "add", 1); got != "5MB" {
		t.Errorf("the client's work_mem became %s", got)
	}
	awaitStopping(dir, harness.Timeout)
	if count := harness.Value[int](t, client, "SELECT count(*) FROM t"); count != 1 {
		t.Errorf("the table has %d rows", count)
	}
}

func TestClientsWithASessionKeepAServerAwakeAndMainSleepsOnlyIfAsked(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.JSON{"env": "prod", "sleep_after": "1s"})
	started := harness.Psql(t, project.Main.DirectURL, startTime)
	child := func(slug string) harness.Branch {
		return server.CopyBranch(t, project, harness.JSON{"slug": slug, "copy": "data"})
	}
	sessions := server.CreateProject(t, harness.JSON{"sleep_after": "1s", "pool_mode": "session"})
	clients, since := map[string]*pgx.Conn{}, map[string]time.Time{}
	for kind, c := range map[string]struct{ url, sql string }{
		"direct":           {child("direct").DirectURL, "SELECT"},
		"session-mode":     {sessions.Main.DatabaseURL, "SELECT"},
		"pinned":           {child("pinned").DatabaseURL, "LISTEN news"},
		"in a transaction": {child("transaction").DatabaseURL, "BEGIN"},
	} {
		clients[kind] = harness.Connect(t, c.url)
		harness.Exec(t, clients[kind], c.sql)
		since[kind] = harness.Value[time.Time](t, clients[kind], startTime)
	}

	// It is used last, so the others have had more time to fall asleep.
	idle := child("idle")
	for range 2 {
		harness.Psql(t, idle.DatabaseURL, "SELECT")
		if awaitStopping(server.ServerDir(t, idle), harness.Timeout) >= harness.Timeout {
			t.Fatal("an unused child does not sleep")
		}
	}
	for kind, conn := range clients {
		if !harness.Value[time.Time](t, conn, startTime).Equal(since[kind]) {
			t.Errorf("the server slept under a client that is %s", kind)
		}
	}
	expectAnswer(t, project.Main.DirectURL, startTime, started)
	server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID, harness.JSON{"main_sleeps": true}).Expect(t, http.StatusOK)
	server.AwaitServerState(t, project.Main, "sleeping")
	server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID, harness.JSON{"sleep_after": "never"}).Expect(t, http.StatusOK)
	server.AwaitServerState(t, project.Main, "running")
	server.Call(t, http.MethodDelete, "/v1/projects/"+project.ID, nil).Expect(t, http.StatusOK)
}

func TestLoginsAtOnceShareOneStart(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	project := sleepyProject(t, server)
	server.AwaitServerState(t, project.Main, "sleeping")
	server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID, harness.JSON{"sleep_after": "1h"}).Expect(t, http.StatusOK)

	starts := make([]time.Time, 200)
	var clients sync.WaitGroup
	for i := range starts {
		clients.Go(func() {
			conn, err := harness.TryConnect(t, project.Main.DatabaseURL)
			if err == nil {
				err = conn.QueryRow(t.Context(), startTime).Scan(&starts[i])
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	clients.Wait()
	for _, start := range starts {
		if !start.Equal(starts[0]) {
			t.Fatalf("clients met servers that started at %s and at %s", starts[0], start)
		}
	}
	if failures := server.Records("a branch's server d"); len(failures) > 0 { // "died", "does not start"
		t.Errorf("the log has %v", failures)
	}
}

// awaitStopping returns as the server in dir begins to stop, or after most.
func awaitStopping(dir string, most time.Duration) (waited time.Duration) {
	began := time.Now()
	for ; time.Since(began) < most; time.Sleep(2 * time.Millisecond) {
		if text, err := os.ReadFile(filepath.Join(postmaster.DataDirIn(dir), "postmaster.pid")); err != nil || bytes.Contains(text, []byte("\nstopping")) {
			break
		}
	}
	return time.Since(began)
}

func TestStatementsThatRaceWithSleepRunOnce(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	var ways sync.WaitGroup // They only wait, and so need not count against -parallel.
	defer ways.Wait()
	for _, way := range []string{"an open connection", "pooled logins", "direct logins"} {
		race := func(t *testing.T) {
			main := sleepyProject(t, server).Main
			dir, open := server.ServerDir(t, main), harness.Connect(t, main.DatabaseURL)
			const rows = 6
			starts := map[int64]bool{}
			var cycle time.Duration
			for n := range rows {
				switch {
				case n%2 == 1: // As it stops
					cycle = awaitStopping(dir, harness.Timeout)
				case n > 0: // About when it decides to
					awaitStopping(dir, cycle-rand.N(100*time.Millisecond))
				}
				conn := open
				if url := map[string]string{"pooled logins": main.DatabaseURL, "direct logins": main.DirectURL}[way]; url != "" {
					conn = harness.Connect(t, url)
				}
				starts[harness.Value[time.Time](t, conn, "INSERT INTO t VALUES ($1) RETURNING pg_postmaster_start_time()", n).UnixMicro()] = true
				if conn != open {
					_ = conn.Close(t.Context())
				}
			}
			if got := fmt.Sprint(harness.Value[[]int](t, open, "SELECT array_agg(n ORDER BY n) FROM t")); got != "[0 1 2 3 4 5]" || len(starts) <= rows/2 {
				t.Errorf("the table holds %s after %d starts", got, len(starts))
			}
		}
		ways.Go(func() { t.Run(way, race) })
	}
}
