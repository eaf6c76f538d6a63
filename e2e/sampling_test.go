package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

type branchSizes struct {
	Storage int64  `json:"storage_bytes"`
	Own     *int64 `json:"own_bytes"`
}

func (s branchSizes) String() string {
	text, _ := json.Marshal(s)
	return string(text)
}

func sizesOf(t *testing.T, server *harness.Server, branch harness.Branch) (sizes branchSizes) {
	server.Call(t, http.MethodGet, "/v1/branches/"+branch.ID, nil).Expect(t, http.StatusOK).Decode(t, &sizes)
	return sizes
}

func storageUsed(t *testing.T, server *harness.Server, project harness.Project) int64 {
	var shown struct {
		GiB float64 `json:"storage_used_gib"`
	}
	server.Call(t, http.MethodGet, "/v1/projects/"+project.ID, nil).Expect(t, http.StatusOK).Decode(t, &shown)
	return int64(shown.GiB * (1 << 30))
}

func awaitMetrics(t *testing.T, server *harness.Server, branch harness.Branch, figures ...string) {
	t.Helper()
	harness.Eventually(t, func() error {
		body := string(server.Call(t, http.MethodGet, "/v1/branches/"+branch.ID+"/metrics", nil).Body)
		if slices.ContainsFunc(figures, func(figure string) bool { return !strings.Contains(body, figure+",") }) {
			return fmt.Errorf("want %v: %s", figures, body)
		}
		return nil
	})
}

func TestSamplesFollowServersThatSleep(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project := server.CreateProject(t, harness.JSON{"sleep_after": "1s"})
	main, child := project.Main, server.CreateBranch(t, project, "child")

	harness.Psql(t, main.DirectURL, "CREATE TABLE t AS SELECT generate_series(1, 100)")
	pooled := harness.Connect(t, main.DatabaseURL)
	server.AwaitServerState(t, main, "sleeping")
	awaitMetrics(t, server, main, `"rows_inserted":100`, `"active_connections":1`)
	harness.Exec(t, pooled, "INSERT INTO t SELECT generate_series(1, 5)")
	awaitMetrics(t, server, main, `"rows_inserted":105`)
	server.AwaitServerState(t, main, "sleeping")
	_ = pooled.Close(t.Context())
	awaitMetrics(t, server, main, `"rows_inserted":105`, `"active_connections":0`)
	if sizes := sizesOf(t, server, main); sizes.Storage == 0 || sizes.Own != nil && *sizes.Own > sizes.Storage {
		t.Errorf("main has %v", sizes)
	}
	if limit := harness.Psql(t, child.DirectURL, "SHOW temp_file_limit"); strings.Contains(limit, "-1") {
		t.Errorf("temp_file_limit is %s", limit)
	}

	scratch := func() (names []string) {
		var page struct{ Data []struct{ Name string } }
		server.Call(t, http.MethodGet, "/v1/projects/"+project.ID+"/scratch-databases", nil).Expect(t, http.StatusOK).Decode(t, &page)
		for _, database := range page.Data {
			names = append(names, database.Name)
		}
		return names
	}
	catalog := server.Superuser(t, embedded.CatalogDatabase)
	for _, end := range []struct {
		name string
		do   func()
	}{
		{"abandoned", func() {
			harness.Exec(t, catalog, "UPDATE scratch_databases SET last_connected_at = now() - interval '25 hours'")
		}},
		{"reset", func() {
			server.Call(t, http.MethodPost, "/v1/branches/"+child.ID+"/reset", nil).Expect(t, http.StatusOK)
		}},
		{"deleted", func() { server.Call(t, http.MethodDelete, "/v1/branches/"+child.ID, nil).Expect(t, http.StatusOK) }},
	} {
		harness.Psql(t, child.DirectURL, "CREATE DATABASE "+end.name)
		server.AwaitServerState(t, child, "sleeping")
		if names := scratch(); !slices.Equal(names, []string{end.name}) || server.ServerState(t, child) != "sleeping" {
			t.Fatalf("the scratch databases are %v, and their server is %s", names, server.ServerState(t, child))
		}
		end.do()
		harness.Eventually(t, func() error {
			if names := scratch(); len(names) > 0 {
				return fmt.Errorf("%v stays", names)
			}
			return nil
		})
	}
	for _, record := range server.Records("") {
		if record.Text("level") == "ERROR" || record.Text("level") == "WARN" && record.Text("part") == "worker" {
			t.Errorf("logged %v", record)
		}
	}
}
