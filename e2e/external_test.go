package e2e

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

const externalPassword = "external-secret"

// startExternal runs a PostgreSQL that axiomd knows only by its URL.
func startExternal(t *testing.T) (cluster *embedded.Cluster, stop func()) {
	t.Helper()
	cluster, err := embedded.Start(t.Context(), embedded.Config{
		Dir: t.TempDir(), ToolsDir: harness.Tools(t).Dir, Password: externalPassword, Disposable: true, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	stop = sync.OnceFunc(func() {
		if err := cluster.Stop(context.Background()); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return cluster, stop
}

func TestExistingServersNeedOnlyTheMasterKey(t *testing.T) {
	t.Parallel()
	external, _ := startExternal(t)
	key := filepath.Join(t.TempDir(), "key")
	harness.WriteFile(t, key, []byte(strings.Repeat("5c", 32)+"\n"))
	server := harness.New(t, "--master-key-file", key)
	server.Env["AXIOMDB_CATALOG_URL"] = external.URL(embedded.CatalogDatabase)
	server.Env["AXIOMDB_CLUSTER_URL"] = external.URL("postgres")
	delete(server.Env, "AXIOMDB_PG_OPTION")
	server.Start(t)
	project, token := expectWorkingProject(t, server), server.Token(t)
	for _, name := range []string{"postgres", "master.key"} {
		if _, err := os.Stat(server.Path(name)); err == nil {
			t.Errorf("the data folder holds %s", name)
		}
	}

	server.Stop(t)
	server.DataDir = t.TempDir()
	server.Start(t)
	expectKeptRow(t, project.Main.DatabaseURL)
	if response, err := server.Do(harness.Request{Method: http.MethodGet, Path: "/v1/projects/" + project.ID, Token: token}); err != nil || response.Status != http.StatusOK {
		t.Errorf("the old token gets %d: %v", response.Status, err)
	}

	server.Stop(t)
	harness.WriteFile(t, key, []byte(strings.Repeat("6d", 32)))
	expectNoStart(t, server, "master key")
	harness.WriteFile(t, key, []byte(strings.Repeat("5c", 32)))
	server.Env["AXIOMDB_CLUSTER_URL"] = external.URL("absent")
	expectNoStart(t, server, "--cluster-url", `"absent" does not exist`)
	delete(server.Env, "AXIOMDB_CLUSTER_URL")
	expectNoStart(t, server, "holds no cluster", "of earlier starts")
	if strings.Contains(server.Logs(), externalPassword) {
		t.Error("the log holds the servers' password")
	}
}

func TestClusterAdminNeedsNoSuperuser(t *testing.T) {
	t.Parallel()
	external, _ := startExternal(t)
	superuser := harness.Connect(t, external.URL("postgres"))
	harness.Exec(t, superuser, "CREATE ROLE limited LOGIN CREATEDB CREATEROLE PASSWORD 'limited-secret'; GRANT CONNECT ON DATABASE postgres TO limited")
	_, address, _ := strings.Cut(external.URL("postgres"), "@")
	server := harness.Start(t, "--cluster-url", "postgresql://limited:limited-secret@"+address, "--sample-interval", "1s")
	project := expectWorkingProject(t, server)
	branch := server.CreateBranch(t, project, "child")
	projectPath, branchPath := "/v1/projects/"+project.ID, "/v1/branches/"+branch.ID
	await := func(path, pattern string) {
		t.Helper()
		harness.Eventually(t, func() error {
			if body := server.Call(t, http.MethodGet, path, nil).Body; !regexp.MustCompile(pattern).Match(body) {
				return fmt.Errorf("%s gives %s, without %s", path, body, pattern)
			}
			return nil
		})
	}

	harness.Psql(t, branch.DirectURL, "CREATE TABLE t AS SELECT generate_series(1, 7)")
	await(branchPath+"/metrics", `"rows_inserted":\s*7\b`)
	await(branchPath+"/metrics", `"storage_bytes":\s*[1-9]`)
	for _, scratch := range []string{"dropped", "kept"} {
		harness.Psql(t, branch.DirectURL, "CREATE DATABASE "+scratch)
		harness.Exec(t, harness.Connect(t, withDatabase(t, branch.DirectURL, scratch)), "CREATE TABLE t ()")
	}
	await(projectPath+"/scratch-databases", `"size_bytes":\s*[1-9].*"size_bytes":\s*[1-9]`)
	server.Call(t, http.MethodDelete, projectPath+"/scratch-databases/dropped", nil)
	if harness.Value[bool](t, superuser, "SELECT EXISTS (SELECT FROM pg_database WHERE datname = 'dropped')") {
		t.Error("the scratch database outlived its deletion")
	}

	harness.Exec(t, harness.Connect(t, branch.DatabaseURL), "TABLE t")
	server.Call(t, http.MethodPatch, branchPath, harness.JSON{"slug": "renamed"}).Expect(t, http.StatusOK)
	harness.Psql(t, withDatabase(t, branch.DatabaseURL, strings.Replace(branch.Database, "child", "renamed", 1)), "TABLE t")

	harness.Exec(t, harness.Connect(t, project.Main.DatabaseURL), "TABLE kept")
	server.Call(t, http.MethodDelete, branchPath, nil)
	await(branchPath, `"status":\s*"deleted"`)
	server.Call(t, http.MethodDelete, projectPath, nil)
	await(projectPath, `"status":\s*"deleted"`)
	left := harness.Value[[]string](t, superuser, `SELECT ARRAY(
		SELECT datname::text FROM pg_database WHERE datdba <> 10 UNION ALL SELECT rolname FROM pg_roles WHERE starts_with(rolname, $1))`, project.AppKey)
	if len(left) > 0 {
		t.Errorf("the cluster still holds %v", left)
	}
	if failures := append(server.Records("job failed"), server.Records("limits of roles")...); len(failures) > 0 {
		t.Errorf("the log has %v", failures)
	}
}

func TestReadinessFollowsAnExistingCluster(t *testing.T) {
	t.Parallel()
	external, stopExternal := startExternal(t)
	server := harness.Start(t, "--cluster-url", external.URL("postgres"))
	project := expectWorkingProject(t, server)
	expectKeptRow(t, external.URL(project.Main.Database))
	server.Call(t, http.MethodGet, "/readyz", nil).Expect(t, http.StatusOK)
	stopExternal()
	waitForStatus(t, server, "/readyz", http.StatusServiceUnavailable)
	waitForStatus(t, server, "/healthz", http.StatusOK)
}
