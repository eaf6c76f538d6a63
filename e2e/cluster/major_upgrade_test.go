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

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
)

const beforeUpgrade = "postgresql/before-upgrade.sql"

func majorVersions(t *testing.T) (old, next pgtools.Tools) {
	old, err := pgtools.FindServer("", 15)
	if err != nil && os.Getenv("CI") != "true" {
		t.Skip("needs PostgreSQL 15, as Debian 12 has it: ", err)
	}
	check(t, err)
	return old, pgtest.Tools18(t)
}

// runbookBlock returns the runbook's example that holds a text.
func runbookBlock(t *testing.T, text string) string {
	t.Helper()
	for _, block := range regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllStringSubmatch(string(harness.ReadFile(t, "../../docs/operating/runbook.md")), -1) {
		if strings.Contains(block[1], text) {
			return block[1]
		}
	}
	t.Fatalf("the runbook has no example with %s", text)
	return ""
}

// fillWithClosedDatabases makes a project with each kind of database that pg_upgrade refuses.
func fillWithClosedDatabases(t *testing.T, server *harness.Server, superuser *pgx.Conn) harness.Project {
	project := server.CreateProject(t, harness.AllShared.With(nil))
	harness.Psql(t, project.Main.DirectURL, `DO $$ BEGIN FOR i IN 1..10 LOOP EXECUTE format('CREATE TABLE t%s AS SELECT 7 AS id', i); END LOOP; END $$`)
	harness.Psql(t, project.Main.DirectURL, `CREATE DATABASE "axiomdb_spare_of the tenant" ALLOW_CONNECTIONS false`)
	server.CreateBranch(t, project, "before")
	harness.Eventually(t, func() error {
		if !harness.Value[bool](t, superuser, `SELECT EXISTS (SELECT FROM pg_shdescription WHERE starts_with(description, 'AxiomDB spare'))`) {
			return errors.New("there is no spare")
		}
		return nil
	})
	harness.Psql(t, project.Main.DirectURL, "CREATE DATABASE half_dropped")
	harness.Exec(t, superuser, "UPDATE pg_database SET datconnlimit = -2 WHERE datname = 'half_dropped'")
	return project
}

// expectWholeOn18 uses the project, and deletes it.
func expectWholeOn18(t *testing.T, server *harness.Server, superuser *pgx.Conn, project harness.Project, backup harness.Backup) {
	const query = "SELECT current_setting('server_version_num')::int / 10000, (SELECT id FROM t1)"
	for url, want := range map[string]string{
		project.Main.ReadonlyURL:                                "18|7",
		server.CreateBranch(t, project, "after").DatabaseURL:    "18|",
		server.RestoreAsBranch(t, backup.ID, "old").DatabaseURL: "18|7",
	} {
		if got := harness.Psql(t, url, query); got != want {
			t.Errorf("%s gives %s, want %s", harness.ParseURL(t, url).Path, got, want)
		}
	}
	if !harness.Value[bool](t, superuser, `SELECT EXISTS (SELECT FROM pg_database WHERE datname = 'axiomdb_spare_of the tenant')`) {
		t.Error("the closed scratch database is gone")
	}
	deleteWithRoles(t, server, superuser, project)
}

func deleteWithRoles(t *testing.T, server *harness.Server, superuser *pgx.Conn, project harness.Project) {
	t.Helper()
	server.Call(t, http.MethodDelete, "/v1/projects/"+project.ID, nil).Expect(t, http.StatusOK)
	if left := harness.Value[int](t, superuser, "SELECT count(*) FROM pg_roles WHERE starts_with(rolname, $1)", project.AppKey); left > 0 {
		t.Errorf("%d roles outlived their project", left)
	}
}

func TestRunbookUpgradesTheEmbeddedCluster(t *testing.T) {
	t.Parallel()
	old, next := majorVersions(t)
	m := newMachine(t, "127.0.8.41", newAuthority(t))
	server := harness.New(t)
	server.DataDir, server.User, server.Env["AXIOMDB_PG_BIN"] = m.path("axiomdb"), m.user, old.Dir
	server.Start(t)
	project := fillWithClosedDatabases(t, server, server.Superuser(t, "postgres"))
	backup := server.CreateBackup(t, project.Main)
	server.Stop(t)

	m.run(t, "sh", "-ec", strings.NewReplacer(
		"sudo systemctl", ": systemctl", "sudo -u axiomdb ", "", "/var/lib/axiomdb", server.DataDir,
		"/usr/lib/postgresql/15/bin", old.Dir, "/usr/lib/postgresql/18/bin", next.Dir,
		"/usr/share/axiomdb/deploy/"+beforeUpgrade, m.install(t, beforeUpgrade),
	).Replace(runbookBlock(t, "pg_upgrade")))

	server.Env["AXIOMDB_PG_BIN"] = next.Dir
	server.Start(t)
	expectWholeOn18(t, server, server.Superuser(t, "postgres"), project, backup)
}

func TestAdminThatIsNoSuperuserKeepsItsProjectsThroughPgUpgrade(t *testing.T) {
	t.Parallel()
	old, next := majorVersions(t)
	ca := newAuthority(t)
	m := newMachine(t, "127.0.8.42", ca)
	address := m.startPostgres(t, ca, old, "-c", "fsync=off")
	root := awaitLogin(t, ca.url(superuser, "postgres", address))
	harness.Exec(t, root, "CREATE DATABASE axiomdb_catalog OWNER axiomdb")
	server := harness.New(t)
	server.Env["AXIOMDB_CATALOG_URL"], server.Env["AXIOMDB_CLUSTER_URL"] = ca.url(admin, "axiomdb_catalog", address), ca.url(admin, "postgres", address)
	server.Env["AXIOMDB_PG_BIN"], server.Env["AXIOMDB_PG_OPTION"] = old.Dir, ""
	server.Start(t)
	// The admin of earlier versions was only a member of the owner role.
	withoutOption := func(p harness.Project) {
		harness.Exec(t, root, fmt.Sprintf("REVOKE ADMIN OPTION FOR %[1]s_dev_owner FROM axiomdb; REVOKE %[1]s_dev_rw, %[1]s_dev_ro FROM axiomdb", p.AppKey))
	}
	existing := server.CreateProject(t, nil)
	withoutOption(existing)
	server.Restart(t)
	missed, project := server.CreateProject(t, nil), fillWithClosedDatabases(t, server, root)
	backup := server.CreateBackup(t, project.Main)
	server.Stop(t)
	withoutOption(missed)

	m.run(t, "sh", "-ec", strings.NewReplacer(
		"$SUPERUSER_URL", ca.url(superuser, "postgres", address)+"&sslrootcert="+m.path("tls/ca.crt"),
		"/usr/share/axiomdb/deploy/"+beforeUpgrade, m.install(t, beforeUpgrade),
	).Replace(runbookBlock(t, `psql "$SUPERUSER_URL"`)))
	m.run(t, old.Path("pg_ctl"), "stop", "-D", "data")
	<-m.exited
	_, password, _ := strings.Cut(superuser, ":")
	m.env = append(m.env, "PGPASSWORD="+password)
	m.run(t, "mv", "data", "old")
	m.run(t, next.Path("initdb"), "-D", "data", "-U", "postgres", "--no-sync", "--no-data-checksums", "--auth=scram-sha-256", "--pwfile=password")
	m.run(t, next.Path("pg_upgrade"), "-U", "postgres", "--no-sync", "--link", "-b", old.Dir, "-d", "old", "-D", "data")
	m.command[0], server.Env["AXIOMDB_PG_BIN"] = next.Path("postgres"), next.Dir
	m.start(t)
	root = awaitLogin(t, ca.url(superuser, "postgres", address))
	server.Start(t)

	awaitHealth := func(pattern string) {
		t.Helper()
		harness.Eventually(t, func() error {
			if body := server.Call(t, http.MethodGet, "/v1/clusters", nil).Body; !regexp.MustCompile(pattern).Match(body) {
				return fmt.Errorf("the cluster is %s, want %s", body, pattern)
			}
			return nil
		})
	}
	awaitHealth(`"unhealthy".*lacks ADMIN OPTION on 3 of .*GRANT \\"` + missed.AppKey)
	expectWholeOn18(t, server, root, project, backup)
	deleteWithRoles(t, server, root, existing)

	harness.Exec(t, root, harness.Value[string](t, root, strings.TrimSuffix(runbookBlock(t, "WITH ADMIN OPTION"), "\\gexec\n")))
	awaitHealth(`"healthy"`)
	deleteWithRoles(t, server, root, missed)
}
