package cluster_test

import (
	"context"
	"log"
	"os"
	"strings"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
)

// workerURLVariable makes the test binary a worker that runs one endless program.
const workerURLVariable = "AXIOMDB_TEST_WORKER_URL"

func TestMain(m *testing.M) {
	if adminURL := os.Getenv(workerURLVariable); adminURL != "" {
		log.Fatal(runEndlessProgram(adminURL))
	}
	pgtest.Main(m)
}

func runEndlessProgram(adminURL string) error {
	tools, err := pgtools.Find(os.Args[1], 0)
	if err != nil {
		return err
	}
	c, err := ct.OpenWith(context.Background(), adminURL, tools)
	if err != nil {
		return err
	}
	return c.Admin("postgres").Run(context.Background(), pgtools.Program{Name: "psql", Args: []string{"--no-psqlrc", "--command", "SELECT pg_sleep(600)"}})
}

func wantError(t *testing.T, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		t.Errorf("got error %v, want one with %q", err, phrase)
	}
}

func TestToolsOfAnotherMajorVersionAreRefused(t *testing.T) {
	tools := pgtest.Tools()
	tools.Major++
	_, err := ct.OpenWith(t.Context(), pgtest.URL("postgres"), tools)
	wantError(t, err, "--pg-bin")
}

func TestAdminWithTooFewRightsIsToldTheRemedy(t *testing.T) {
	for _, attributes := range []string{"CREATEDB", "CREATEROLE", "CREATEDB CREATEROLE NOINHERIT"} {
		adminURL := ct.AdminURL(t, attributes)
		name, _, _ := strings.Cut(strings.TrimPrefix(adminURL, "postgresql://"), ":")
		ct.Exec(t, ct.Superuser(t, "postgres"), "GRANT CONNECT ON DATABASE postgres TO "+name)
		_, err := ct.OpenWith(t.Context(), adminURL, pgtest.Tools())
		wantError(t, err, "CREATEDB CREATEROLE INHERIT")
	}
}

func TestAServerThatHidesItsTimelineCanBeUsed(t *testing.T) {
	superuser := ct.Superuser(t, "postgres")
	adminURL := ct.AdminURL(t, "CREATEDB CREATEROLE")
	name, _, _ := strings.Cut(strings.TrimPrefix(adminURL, "postgresql://"), ":")
	ct.Exec(t, superuser, "CREATE DATABASE "+name+" OWNER "+name)
	ct.Exec(t, ct.Superuser(t, name), "REVOKE EXECUTE ON FUNCTION pg_current_wal_lsn FROM PUBLIC")
	c, err := ct.OpenWith(t.Context(), adminURL+"&dbname="+name, pgtest.Tools())
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	if status, err := c.Status(t.Context()); err != nil || status.Primary != c.Opened().Primary || status.Primary.Timeline != "0" {
		t.Errorf("got %+v, %v", status, err)
	}
}

func TestBadURLIsRefusedWithoutShowingItsPassword(t *testing.T) {
	for _, adminURL := range []string{
		"host=/nonexistent password=hunter2",
		"postgresql://admin:hunter2@127.0.0.1:port/postgres",
		"postgresql://admin:hunter2%zz@127.0.0.1/postgres",
		"postgresql://admin:hunter2/x@127.0.0.1/postgres",
		"postgresql://admin@127.0.0.1/postgres?password=hunter2&sslmode=bad",
		"postgresql://admin@/postgres?host=/nonexistent&sslpassword=hunter2",
	} {
		if _, err := ct.OpenWith(t.Context(), adminURL, pgtest.Tools()); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", adminURL, err)
		}
	}
}

func TestPostgresItselfKeepsAProjectOutOfOtherDatabases(t *testing.T) {
	// As on a server that the platform did not set up.
	superuser := ct.Superuser(t, "postgres")
	ct.Exec(t, superuser, `GRANT CONNECT ON DATABASE postgres, template1 TO PUBLIC`)
	ct.Exec(t, superuser, `CREATE DATABASE catalog TEMPLATE template0`)
	defer ct.Exec(t, superuser, `DROP DATABASE catalog`)

	c := ct.Open(t, pgtest.URL("postgres"))
	ct.Must(t, c.CloseToTenants(t.Context(), "catalog", "missing"))
	f, other := ct.New(t, c), ct.New(t, c)
	for _, role := range []cluster.Role{f.Project.Owner, f.Project.ReadWrite, f.Project.ReadOnly} {
		for _, database := range []string{other.Main.Name, "catalog", "postgres", "template1"} {
			if _, err := ct.Dial(t.Context(), role, database); !cluster.HasCode(err, "42501") {
				t.Errorf("%s on %s: got %v, want permission denied", role.Name, database, err)
			}
		}
	}
}
