package e2e

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

// expectLogin checks the SQLSTATE of a login, which is "" for one that works.
func expectLogin(t *testing.T, what, url, want string) {
	t.Helper()
	conn, err := harness.TryConnect(t, url)
	if got := harness.SQLState(err); got != want || want == "" && err != nil {
		t.Errorf("%s: got %v, want SQLSTATE %q", what, err, want)
	}
	if err == nil {
		_ = conn.Close(t.Context())
	}
}

func withDatabase(t *testing.T, url, database string) string {
	u := harness.ParseURL(t, url)
	u.Path = "/" + database
	return u.String()
}

func TestEachModeOnEachPort(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.JSON{"network_rules": []harness.JSON{{"cidr": "192.0.2.0/24"}}})
	path := "/v1/projects/" + project.ID
	expect := func(what, direct, pooled string) {
		t.Helper()
		expectLogin(t, what+", direct port", project.Main.DirectURL, direct)
		expectLogin(t, what+", pooled port", project.Main.DatabaseURL, pooled)
	}
	// Each step is wider than the one before, and so must hold for the very next login.
	expect("restricted", "28000", "28000")
	server.Call(t, http.MethodPatch, path, harness.JSON{"network_mode": "public_runtime"}).Expect(t, http.StatusOK)
	expect("public_runtime", "28000", "")
	server.Call(t, http.MethodPatch, path, harness.JSON{"network_mode": "public_all"}).Expect(t, http.StatusOK)
	expect("public_all", "", "")

	open := harness.Connect(t, project.Main.DatabaseURL)
	server.Call(t, http.MethodPatch, path, harness.JSON{"network_mode": "restricted"}).Expect(t, http.StatusOK)
	expectEnded(t, open, "28000")
	expect("restricted again", "28000", "28000")

	server.Call(t, http.MethodPost, path+"/network/rules", harness.JSON{"cidr": "127.0.0.1", "ports": "direct"}).Expect(t, http.StatusCreated)
	expect("a rule for the direct port", "", "28000")
	server.Call(t, http.MethodPost, path+"/network/rules", harness.JSON{"cidr": "127.0.0.0/8", "ports": "runtime"}).Expect(t, http.StatusCreated)
	expect("a rule for each port", "", "")
}

// expectEnded waits until the gateway ends an open connection.
func expectEnded(t *testing.T, conn *pgx.Conn, code string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), harness.Timeout)
	defer cancel()
	if _, err := conn.WaitForNotification(ctx); harness.SQLState(err) != code {
		t.Fatalf("got %v, want a FATAL with SQLSTATE %s", err, code)
	}
}

func TestExpiredRuleAdmitsNobody(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.JSON{"network_rules": []harness.JSON{}})
	expectLogin(t, "an empty allowlist", project.Main.DirectURL, "28000")
	server.Call(t, http.MethodPost, "/v1/projects/"+project.ID+"/network/rules", harness.JSON{"cidr": "127.0.0.1", "expires_in": "8s"}).Expect(t, http.StatusCreated)
	expectEnded(t, harness.Connect(t, project.Main.DirectURL), "28000")
	expectLogin(t, "after the rule's end", project.Main.DirectURL, "28000")
}

func TestDualStackListenerSeesEachFamilysAddress(t *testing.T) {
	t.Parallel()
	server := harness.New(t)
	server.Env["AXIOMDB_POOLED_LISTEN"] = "[::]:0"
	server.Start(t)
	project := server.CreateProject(t, harness.JSON{"network_rules": []harness.JSON{{"cidr": "127.0.0.1/32"}}})
	overIPv6 := strings.Replace(project.Main.DatabaseURL, "127.0.0.1", "[::1]", 1)
	expectLogin(t, "IPv4", project.Main.DatabaseURL, "")
	expectLogin(t, "IPv6 without a rule", overIPv6, "28000")
	server.Call(t, http.MethodPost, "/v1/projects/"+project.ID+"/network/rules", harness.JSON{"cidr": "::1"}).Expect(t, http.StatusCreated)
	expectLogin(t, "IPv6", overIPv6, "")
}

func TestPasswordOpensOnlyItsOwnBranch(t *testing.T) {
	t.Parallel()
	harness.OnLayouts(t, func(t *testing.T, layout harness.Layout) {
		server := harness.Shared(t)
		project, stranger := server.CreateProject(t, layout.With(nil)), server.CreateProject(t, layout.With(nil))
		branch := server.CreateBranch(t, project, "preview")
		for _, urls := range [][2]string{{project.Main.DirectURL, branch.DirectURL}, {project.Main.DatabaseURL, branch.DatabaseURL}} {
			main, child := urls[0], urls[1]
			expectLogin(t, "plaintext", harness.WithParams(t, main, "sslmode=disable"), "28000")
			expectLogin(t, "a wrong password", harness.WithParams(t, main, "password=wrong"), "28P01")
			expectLogin(t, "a branch's password on main", withDatabase(t, child, project.Main.Database), "28P01")
			expectLogin(t, "main's password on a branch", withDatabase(t, main, branch.Database), "28P01")
			for _, database := range []string{stranger.Main.Database, embedded.CatalogDatabase, "template1"} {
				expectLogin(t, database, withDatabase(t, main, database), "3D000")
			}
		}
		readOnlyPassword, _ := harness.ParseURL(t, project.Main.ReadonlyURL).User.Password()
		expectLogin(t, "one role's password for another", harness.WithParams(t, project.Main.DirectURL, "password="+readOnlyPassword), "28P01")
	}, harness.AllDedicated, harness.AllShared)
}

func TestPostgresItselfKeepsProjectsApart(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project, stranger := server.CreateProject(t, harness.AllShared.With(nil)), server.CreateProject(t, harness.AllShared.With(nil))
	admin := server.Superuser(t, "postgres")
	for _, role := range []string{"owner", "rw", "ro"} {
		name := fmt.Sprintf("%s_%s_%s", project.AppKey, project.Env, role)
		for _, database := range []string{project.Main.Database, stranger.Main.Database, embedded.CatalogDatabase, "template1", "postgres"} {
			if got := harness.Value[bool](t, admin, "SELECT has_database_privilege($1, $2, 'CONNECT')", name, database); got != (database == project.Main.Database) {
				t.Errorf("%s may connect to %s: %v", name, database, got)
			}
		}
	}
}

func TestRolesAreHeldToTheirGrants(t *testing.T) {
	t.Parallel()
	harness.OnLayouts(t, func(t *testing.T, layout harness.Layout) {
		server := harness.Shared(t)
		project := server.CreateProject(t, layout.With(nil))
		harness.Psql(t, project.Main.DirectURL, "CREATE TABLE t (id serial)")
		for _, branch := range []harness.Branch{project.Main, server.CreateBranch(t, project, "preview")} {
			expectGrants := func() {
				t.Helper()
				harness.Psql(t, branch.DatabaseURL, "INSERT INTO t DEFAULT VALUES; CREATE TEMP TABLE scratch (n int)")
				if got := harness.Psql(t, branch.ReadonlyURL, "SELECT count(*) FROM t"); got != "1" {
					t.Errorf("%s: ro reads %s rows", branch.Slug, got)
				}
				for sql, url := range map[string]string{
					"CREATE TABLE u (n int)":                     branch.DatabaseURL,
					"ALTER TABLE t ADD n int":                    branch.DatabaseURL,
					"DROP TABLE t":                               branch.DatabaseURL,
					"DELETE FROM t":                              branch.ReadonlyURL,
					"BEGIN READ WRITE; INSERT INTO t VALUES (7)": branch.ReadonlyURL,
				} {
					conn := harness.Connect(t, url)
					if _, err := conn.Exec(t.Context(), sql); harness.SQLState(err) != "42501" {
						t.Errorf("%s: %s: %v", branch.Slug, sql, err)
					}
					_ = conn.Close(t.Context())
				}
			}
			expectGrants()
			harness.Psql(t, branch.DirectURL, "DROP SCHEMA public CASCADE; CREATE SCHEMA public; CREATE TABLE t (id serial)")
			expectGrants()
		}
	})
}
