package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

func TestClusterDownIsReportedWithoutTheCatalogAndCountersSurviveIt(t *testing.T) {
	t.Parallel()
	var posts atomic.Int32
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); strings.Contains(string(body), `"type":"cluster.down"`) {
			posts.Add(1)
		}
	}))
	t.Cleanup(receiver.Close)
	server := harness.Start(t, "--sample-interval", "1s",
		"--alert-webhook-url", receiver.URL, "--alert-webhook-secret", "whsec_MDEyMzQ1Njc4OWFiY2RlZg==")
	project := server.CreateProject(t, harness.AllShared.With(nil))
	insert := func(sql string, total int) {
		conn := server.Superuser(t, project.Main.Database)
		harness.Exec(t, conn, sql)
		_ = conn.Close(t.Context())
		harness.Eventually(t, func() error {
			response := server.Call(t, http.MethodGet, "/v1/branches/"+project.Main.ID+"/metrics", nil)
			if !strings.Contains(string(response.Body), fmt.Sprintf(`"rows_inserted":%d,`, total)) {
				return fmt.Errorf("want %d rows inserted: %s", total, response.Body)
			}
			return nil
		})
	}
	insert("CREATE TABLE t AS SELECT generate_series(1, 100)", 100)

	// PostgreSQL does not start without this file, so the outage lasts until it is put back.
	version := server.Path("postgres/data/PG_VERSION")
	move := func(from, to string) {
		if err := os.Rename(from, to); err != nil {
			t.Fatal(err)
		}
	}
	move(version, version+".away")
	server.KillPostgres(t)
	harness.Eventually(t, func() error {
		if posts.Load() == 0 {
			return fmt.Errorf("nothing was posted to %s", receiver.URL)
		}
		return nil
	})
	move(version+".away", version)
	server.WaitForRecord(t, "the embedded cluster is back")
	waitForStatus(t, server, "/readyz", http.StatusOK)
	insert("INSERT INTO t SELECT generate_series(1, 5)", 105)

	const counted = `axiomdb_alerts_total{kind="cluster.down"} 1` + "\n"
	if body := server.Call(t, http.MethodGet, "/metrics", nil).Body; !strings.Contains(string(body), counted) {
		t.Errorf("/metrics lacks %s", counted)
	}
	if lines := strings.Count(server.Logs(), `"kind":"cluster.down"`); lines != 1 || posts.Load() != 1 {
		t.Errorf("%d log lines and %d posts, want one of each", lines, posts.Load())
	}
}

func TestFailedServerAndSilentHostRaiseAlerts(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	project := server.CreateProject(t, harness.JSON{"sleep_after": "1s"})
	lost := server.CreateProject(t, nil)
	server.AwaitServerState(t, project.Main, "sleeping")
	if err := os.Remove(filepath.Join(server.ServerDir(t, project.Main), "data/global/pg_control")); err != nil {
		t.Fatal(err)
	}
	if _, err := harness.TryConnect(t, project.Main.DirectURL); err == nil {
		t.Fatal("a broken server has started")
	}
	// As if another worker had had this branch, and had gone.
	harness.Exec(t, server.Superuser(t, embedded.CatalogDatabase), `
		WITH gone AS (INSERT INTO hosts (id, name, embedded, folder_id, checked_at) VALUES ('host_gone', 'gone', false, '', now() - interval '1 hour'))
		UPDATE servers SET host_id = 'host_gone' WHERE id = (SELECT server_id FROM branches WHERE id = $1)`, lost.Main.ID)

	awaitAlert(t, server, project, "branch.failed", "does not start")
	harness.Eventually(t, func() error {
		body := string(server.Call(t, http.MethodGet, "/metrics", nil).Body)
		for _, line := range []string{`axiomdb_alerts_total{kind="cluster.down"} 1`, `axiomdb_alerts_total{kind="branch.failed"} 1`, `axiomdb_host_servers{state="failed"} 1`} {
			if !strings.Contains(body, line+"\n") {
				return fmt.Errorf("/metrics lacks %s", line)
			}
		}
		return nil
	})
}
