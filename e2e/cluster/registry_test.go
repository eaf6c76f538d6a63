//go:build linux

package cluster

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
)

// registered is a server that takes only TLS, under an admin with only CREATEDB and CREATEROLE, and its one project.
type registered struct {
	*machine
	ca            *authority
	address, path string
	project       harness.Project
	followed      bool // Its URL has several hosts, which are watched for 30 s after the last use.
}

func startSecured(t *testing.T, ip string, tools pgtools.Tools) *registered {
	r := &registered{ca: newAuthority(t)}
	r.machine = newMachine(t, ip, r.ca)
	r.address = r.startPostgres(t, r.ca, tools, "-c", "fsync=off", "-c", "hba_file="+r.write(t, "hba.conf", []byte("hostssl all all all scram-sha-256\n")))
	return r
}

func TestRegisteredClustersNeedNoSuperuserAndAreVerified(t *testing.T) {
	older, newer := startSecured(t, "127.0.8.31", harness.Tools(t)), startSecured(t, "127.0.8.32", pgtest.Tools18(t))
	server := harness.New(t, "--pg-bin", harness.Tools(t).Dir)
	server.Env["PATH"] = os.Getenv("PATH") + ":" + pgtest.Tools18(t).Dir
	server.Env["SSL_CERT_FILE"] = older.ca.file // Its authority stands in for a public one.
	server.Start(t)
	register := func(status int, pattern, name, hosts string, ca []byte) (path string) {
		t.Helper()
		body := harness.JSON{"name": name, "url": "postgresql://" + admin + "@" + hosts, "ca_certificate": string(ca)}
		var cluster struct{ ID string }
		expectMatch(t, server.Call(t, http.MethodPost, "/v1/clusters", body), status, pattern).Decode(t, &cluster)
		return "/v1/clusters/" + cluster.ID
	}
	_, key := newer.ca.issue(t, newer.ip)
	both := append(older.ca.pem, newer.ca.pem...)
	register(400, "unknown authority.*as ca_certificate", "newer", newer.address+"?sslmode=verify-full", nil)
	register(400, "unknown authority", "older", older.address, newer.ca.pem)
	register(400, "does not verify", "newer", newer.address+"?sslmode=require", newer.ca.pem)
	register(400, "private key", "newer", newer.address, append(key, newer.ca.pem...))
	register(400, "PEM file", "newer", newer.address, newer.ca.pem[:200])
	register(400, "both take writes", "both", older.address+","+newer.address, both)

	server.CreateProject(t, harness.AllShared.With(nil)) // The next ones go to emptier clusters.
	older.path = register(201, "NO_TEMP_FILE_LIMIT.*NO_UNTRUSTED_EXTENSIONS.*NO_DUMPS_UNDER_FORCED_RLS", "older", older.address+"?sslmode=verify-full", nil)
	older.project = server.CreateProject(t, nil)
	newer.path = register(201, `"sslmode":"verify-full".*HOST_UNUSABLE`, "newer", newer.freeAddress(t)+","+newer.address, newer.ca.pem)
	newer.project, newer.followed = server.CreateProject(t, nil), true
	register(409, "registered already", "again", newer.address, newer.ca.pem)

	for name, r := range map[string]*registered{"the machine's version": older, "PostgreSQL 18": newer} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r.runEveryJob(t, server)
			r.expectImpostorRefused(t, server)
			r.expectCleanRemoval(t, server)
		})
	}
	t.Cleanup(func() {
		if failures := server.Records("job failed"); len(failures) > 0 || strings.Contains(server.Logs(), "admin-secret") {
			t.Errorf("the log has the admin's password, or %v", failures)
		}
	})
}

func expectMatch(t *testing.T, response harness.Response, status int, pattern string) harness.Response {
	t.Helper()
	if !regexp.MustCompile(pattern).Match(response.Expect(t, status).Body) {
		t.Fatalf("got %s, without %s", response.Body, pattern)
	}
	return response
}

func (r *registered) runEveryJob(t *testing.T, server *harness.Server) {
	project, projectPath := r.project, "/v1/projects/"+r.project.ID
	call := func(method, path string, body any, status int, pattern string) {
		t.Helper()
		expectMatch(t, server.Call(t, method, path, body), status, pattern)
	}
	expectRows := func(branch harness.Branch, want int) {
		t.Helper()
		conn := harness.Connect(t, branch.ReadonlyURL)
		if got := harness.Value[int](t, conn, "SELECT count(*) FROM items"); got != want {
			t.Errorf("%s has %d rows, want %d", branch.Slug, got, want)
		}
		conn.Close(t.Context())
	}
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE items (id serial PRIMARY KEY); INSERT INTO items SELECT FROM generate_series(1, 7)")
	expectRows(server.CreateBranch(t, project, "schema"), 0)
	branch := server.CopyBranch(t, project, harness.JSON{"slug": "data", "copy": "data"})
	expectRows(branch, 7)
	path := "/v1/branches/" + branch.ID

	call(http.MethodPost, path+"/query", harness.JSON{"role": "owner", "sql": "INSERT INTO items DEFAULT VALUES; CREATE TABLE added ()"}, 200, "")
	call(http.MethodGet, path+"/tables", nil, 200, `"added"`)
	call(http.MethodGet, path+"/diff", nil, 200, `added`)
	call(http.MethodGet, path+"/metrics", nil, 200, `"storage_bytes":[1-9]`)
	call(http.MethodPatch, projectPath+"/policy", harness.JSON{"allowed_extensions": "citext"}, 200, "")
	call(http.MethodPost, path+"/extensions", harness.JSON{"name": "citext"}, 201, `"citext"`)
	call(http.MethodPatch, path, harness.JSON{"pg_settings": harness.JSON{"timezone": "Asia/Tokyo"}}, 200, "Tokyo")

	backup := server.CreateBackup(t, branch)
	call(http.MethodPost, path+"/reset", nil, 200, "")
	expectRows(branch, 7)
	server.AwaitJob(t, server.StartRestore(t, backup.ID, branch), "succeeded")
	expectRows(branch, 8)
	expectRows(server.RestoreAsBranch(t, backup.ID, "restored"), 8)
	call(http.MethodDelete, "/v1/backups/"+backup.ID, nil, 200, "")

	harness.Psql(t, branch.DirectURL, "CREATE DATABASE shadow")
	call(http.MethodGet, projectPath+"/scratch-databases", nil, 200, `"shadow"`)
	call(http.MethodDelete, projectPath+"/scratch-databases/shadow", nil, 200, "")
	call(http.MethodPatch, path, harness.JSON{"slug": "renamed"}, 200, "renamed")
	call(http.MethodDelete, path, nil, 200, `"deleted"`)

	// No sample has seen these rows, so only a look at this cluster can refuse the copy.
	call(http.MethodPatch, projectPath, harness.JSON{"storage_quota_gib": 0.1}, 200, "")
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE big (b text); ALTER TABLE big ALTER b SET STORAGE EXTERNAL; INSERT INTO big VALUES (repeat('x', 40 << 20))")
	call(http.MethodPost, projectPath+"/branches", harness.JSON{"slug": "large", "copy": "data"}, 409, "STORAGE_QUOTA_EXCEEDED")
}

// expectImpostorRefused has the server show a certificate of the right authority for another host.
func (r *registered) expectImpostorRefused(t *testing.T, server *harness.Server) {
	root := harness.Connect(t, r.ca.url(superuser, "postgres", r.address))
	present := func(ip string) {
		certificate, key := r.ca.issue(t, ip)
		r.write(t, "tls/server.crt", certificate)
		r.write(t, "tls/server.key", key)
		harness.Exec(t, root, "SELECT pg_reload_conf()")
	}
	awaitHealth := func(pattern string) {
		harness.Eventually(t, func() error {
			if body := server.Call(t, http.MethodGet, r.path, nil).Body; !regexp.MustCompile(pattern).Match(body) {
				return fmt.Errorf("the cluster is %s", body)
			}
			return nil
		})
	}
	present("127.0.8.99")
	awaitHealth("NOT_INSPECTED")
	harness.Exec(t, root, "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE usename <> current_user")
	awaitHealth(`"unhealthy","error":"[^"]*valid for 127.0.8.99`)
	server.Call(t, http.MethodGet, "/v1/branches/"+r.project.Main.ID+"/tables", nil).Expect(t, http.StatusServiceUnavailable)
	if _, err := harness.TryConnect(t, r.project.Main.DirectURL); harness.SQLState(err) != "57P03" {
		t.Errorf("a login through the gateway gets %v", err)
	}
	present(r.ip)
	awaitHealth(`"healthy"`)
}

func (r *registered) expectCleanRemoval(t *testing.T, server *harness.Server) {
	expectMatch(t, server.Call(t, http.MethodDelete, r.path, nil), 409, "holds 1 project")
	server.Call(t, http.MethodDelete, "/v1/projects/"+r.project.ID, nil).Expect(t, http.StatusOK)
	server.Call(t, http.MethodDelete, r.path, nil).Expect(t, http.StatusOK)
	root := harness.Connect(t, r.ca.url(superuser, "postgres", r.address))
	if left := harness.Value[[]string](t, root, `SELECT ARRAY(
		SELECT datname::text FROM pg_database WHERE datdba <> 10 UNION ALL SELECT rolname FROM pg_roles WHERE starts_with(rolname, $1))`, r.project.AppKey); len(left) > 0 {
		t.Errorf("the server still holds %v", left)
	}
	if r.followed {
		return
	}
	harness.Eventually(t, func() error {
		if harness.Value[bool](t, root, "SELECT EXISTS (SELECT FROM pg_stat_activity WHERE usename <> current_user)") {
			return errors.New("AxiomDB is still connected to the server")
		}
		return nil
	})
}
