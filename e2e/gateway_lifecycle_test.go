package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
)

// awaitWrites waits until an open connection's writes give this SQLSTATE, or succeed for "".
func awaitWrites(t *testing.T, conn *pgx.Conn, code string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if _, err := conn.Exec(t.Context(), "INSERT INTO t VALUES (1)"); harness.SQLState(err) != code || code == "" && err != nil {
			return fmt.Errorf("a write gives %v, not %q", err, code) //nolint:errorlint // err may be nil.
		}
		return nil
	})
}

func TestExpiryTurnsOpenConnectionsReadOnlyUntilItIsLifted(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE t (n int)")
	branch := server.CreateBranch(t, project, "short")
	path := "/v1/branches/" + branch.ID
	open := []*pgx.Conn{harness.Connect(t, branch.DirectURL), harness.Connect(t, branch.DatabaseURL)}

	server.Call(t, http.MethodPatch, path, harness.JSON{"expires_at": time.Now().Add(5 * time.Second)}).Expect(t, http.StatusOK)
	for _, conn := range open {
		awaitWrites(t, conn, "25006")
		harness.Exec(t, conn, "SELECT FROM t")
	}
	expectLogin(t, "an expired branch", branch.DatabaseURL, "57P03")

	server.Call(t, http.MethodPost, path+"/extend", harness.JSON{"lifespan": "7d"}).Expect(t, http.StatusOK)
	expectLogin(t, "an extended branch", branch.DatabaseURL, "")
	for _, conn := range open {
		awaitWrites(t, conn, "")
	}
}

func TestScratchDatabaseBelongsToTheBranchThatOpensItFirst(t *testing.T) {
	t.Parallel()
	harness.OnLayouts(t, func(t *testing.T, layout harness.Layout) {
		server := harness.Shared(t)
		project, stranger := server.CreateProject(t, layout.With(nil)), server.CreateProject(t, layout.With(nil))
		branch := server.CreateBranch(t, project, "child")
		server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID+"/policy", harness.JSON{"max_scratch_databases": 1}).Expect(t, http.StatusOK)
		scratch, surplus := branch.Database+"_test", branch.Database+"_2"

		maintenance := harness.Connect(t, withDatabase(t, branch.DirectURL, "postgres"))
		if got := harness.Value[string](t, maintenance, "SELECT current_database()"); got != branch.Database {
			t.Errorf("postgres leads to %s", got)
		}
		harness.Exec(t, maintenance, "CREATE DATABASE "+pgx.Identifier{scratch}.Sanitize())
		if got := harness.Psql(t, withDatabase(t, branch.DirectURL, scratch), "CREATE TABLE t (n int); SELECT current_database()"); got != scratch {
			t.Errorf("the scratch database is %s", got)
		}
		// A dedicated main has no such database, and may make its own.
		expectLogin(t, "main's password", withDatabase(t, project.Main.DirectURL, scratch), map[string]string{"shared": "28P01", "dedicated": "3D000"}[layout.Main])
		expectLogin(t, "the application's role", withDatabase(t, branch.DatabaseURL, scratch), "3D000")
		expectLogin(t, "another project", withDatabase(t, stranger.Main.DirectURL, scratch), "3D000")
		harness.Exec(t, maintenance, "CREATE DATABASE "+pgx.Identifier{surplus}.Sanitize())
		expectLogin(t, "one beyond the cap", withDatabase(t, branch.DirectURL, surplus), "53400")

		server.Call(t, http.MethodDelete, "/v1/branches/"+branch.ID, nil).Expect(t, http.StatusOK)
		expectEnded(t, maintenance, "57P01")
		if harness.Value[bool](t, server.Superuser(t, "postgres"), "SELECT EXISTS (SELECT FROM pg_database WHERE datname = $1)", scratch) {
			t.Error("the scratch database outlived its branch")
		}
	}, harness.AllDedicated, harness.AllShared)
}

func TestURLsSurviveATenantChangingItsPassword(t *testing.T) {
	t.Parallel()
	harness.OnLayouts(t, func(t *testing.T, layout harness.Layout) {
		main := harness.Shared(t).CreateProject(t, layout.With(nil)).Main
		for i, url := range []string{main.DirectURL, main.DatabaseURL} {
			harness.Psql(t, url, "ALTER ROLE CURRENT_USER PASSWORD 'x'")
			// Other startup parameters need a new backend.
			harness.Psql(t, harness.WithParams(t, url, fmt.Sprint("options=-c lock_timeout=", i+1000)), "SELECT 1")
		}
	}, harness.AllDedicated, harness.AllShared)
}

func TestConnectionsAreListedAndEnded(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	path := "/v1/branches/" + project.Main.ID + "/connections"
	first := harness.Connect(t, harness.WithParams(t, project.Main.DatabaseURL, "application_name=web"))
	harness.Exec(t, first, "BEGIN")
	second := harness.Connect(t, project.Main.DirectURL)

	var page struct {
		Data       []map[string]any
		Pagination struct{ Cursor string }
	}
	server.Call(t, http.MethodGet, path+"?limit=1", nil).Expect(t, http.StatusOK).Decode(t, &page)
	found := page.Data[0]
	for field, want := range map[string]string{
		"address": "127.0.0.1", "role": project.AppKey + "_dev_rw", "port": "pooled", "application_name": "web", "state": "idle in transaction",
	} {
		if found[field] != want {
			t.Errorf("%s is %q, want %q", field, found[field], want)
		}
	}
	server.Call(t, http.MethodDelete, path+"/"+found["id"].(string), nil).Expect(t, http.StatusOK)
	expectEnded(t, first, "57P01")
	harness.Exec(t, second, "SELECT 1")

	page.Data = nil
	server.Call(t, http.MethodGet, path+"?cursor="+page.Pagination.Cursor, nil).Expect(t, http.StatusOK).Decode(t, &page)
	if len(page.Data) != 1 || page.Data[0]["port"] != "direct" || page.Data[0]["state"] != "idle" {
		t.Errorf("the next page is %v", page.Data)
	}
}

func TestConnectionListSaysWhyAClientIsPinned(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID, harness.JSON{"pool_mode": "transaction"}).Expect(t, http.StatusOK)
	harness.Eventually(t, func() error {
		conn := harness.Connect(t, project.Main.DatabaseURL)
		defer conn.Close(t.Context())
		harness.Exec(t, conn, "LISTEN news")
		harness.Exec(t, conn, "SELECT 1")
		list := string(server.Call(t, http.MethodGet, "/v1/branches/"+project.Main.ID+"/connections", nil).Body)
		if !strings.Contains(list, `"pool_mode":"transaction"`) || !strings.Contains(list, `"pin_reason":"listen"`) {
			return fmt.Errorf("the list is %s", list)
		}
		return nil
	})
}

func TestMetersReachMetricsAndUsageAndSurviveARestart(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project := server.CreateProject(t, nil)
	awaitConnections := func(active, total int) {
		t.Helper()
		harness.Eventually(t, func() error {
			var sample struct {
				Metrics struct {
					Active int `json:"active_connections"`
					Total  int `json:"total_connections"`
				}
			}
			server.Call(t, http.MethodGet, "/v1/branches/"+project.Main.ID+"/metrics", nil).Expect(t, http.StatusOK).Decode(t, &sample)
			if sample.Metrics.Active != active || sample.Metrics.Total != total {
				return fmt.Errorf("the metrics are %+v", sample.Metrics)
			}
			return nil
		})
	}
	harness.Psql(t, project.Main.DirectURL, "SELECT 1")
	conn := harness.Connect(t, project.Main.DatabaseURL)
	awaitConnections(1, 2)
	harness.Exec(t, conn, "SELECT repeat('x', 100000)")
	server.Restart(t)
	harness.Psql(t, project.Main.DatabaseURL, "SELECT 1")
	awaitConnections(0, 3)

	var usage struct {
		Data []struct {
			Seconds  float64 `json:"connection_seconds"`
			BytesIn  int     `json:"bytes_in"`
			BytesOut int     `json:"bytes_out"`
		}
	}
	server.Call(t, http.MethodGet, "/v1/projects/"+project.ID+"/usage", nil).Expect(t, http.StatusOK).Decode(t, &usage)
	seconds, in, out := 0.0, 0, 0
	for _, hour := range usage.Data {
		seconds, in, out = seconds+hour.Seconds, in+hour.BytesIn, out+hour.BytesOut
	}
	if seconds <= 0 || in < 50 || in > 500 || out < 100_000 || out > 101_000 {
		t.Errorf("usage: %v s, %d bytes in, %d out", seconds, in, out)
	}
}
