package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
)

const (
	spareWorthySchema = `DO $$ BEGIN FOR i IN 1..10 LOOP EXECUTE format('CREATE TABLE t%s (id int)', i); END LOOP; END $$;
		CREATE TABLE schema_migrations (version int); INSERT INTO schema_migrations VALUES (1);`

	allSpares      = `SELECT oid, datname FROM pg_database WHERE starts_with(datname, 'axiomdb_spare_')`
	finishedSpares = allSpares + ` AND shobj_description(oid, 'pg_database') IS NOT NULL`
)

type spare struct {
	OID  uint32
	Name string
}

func awaitSpares(t *testing.T, server *harness.Server, query string, count int) (spares []spare) {
	t.Helper()
	harness.Eventually(t, func() error {
		if spares = queryCatalog(t, server, pgx.RowToStructByPos[spare], query); len(spares) != count {
			return fmt.Errorf("the spares are %v, want %d", spares, count)
		}
		return nil
	})
	return spares
}

func TestSpareIsHiddenUntilItIsABranchAndGoesWithItsProject(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	off, project := server.CreateProject(t, harness.AllShared.With(nil)), server.CreateProject(t, harness.AllShared.With(nil))
	path := "/v1/projects/" + project.ID
	server.Call(t, http.MethodPatch, "/v1/projects/"+off.ID+"/policy", harness.JSON{"max_spares": 0}).Expect(t, http.StatusOK)
	for _, p := range []harness.Project{off, project} { // Spares are built in this order too.
		harness.Psql(t, p.Main.DirectURL, spareWorthySchema)
		server.CreateBranch(t, p, "first")
	}
	ready := awaitSpares(t, server, finishedSpares+` AND strpos(datname, '`+project.Main.ID+`') > 0`, 1)[0]
	awaitSpares(t, server, allSpares, 1)

	for _, url := range []string{project.Main.DirectURL, project.Main.DatabaseURL} {
		if _, err := harness.TryConnect(t, withDatabase(t, url, ready.Name)); harness.SQLState(err) != "3D000" {
			t.Errorf("a login to the spare gives %v, want an unknown database", err)
		}
	}
	for list, want := range map[string]int{"/branches": 2, "/scratch-databases": 0} {
		var page struct{ Data []any }
		if server.Call(t, http.MethodGet, path+list, nil).Expect(t, http.StatusOK).Decode(t, &page); len(page.Data) != want {
			t.Errorf("%s lists %v, want %d", list, page.Data, want)
		}
	}
	catalog := server.Catalog(t)
	harness.Eventually(t, func() error {
		if !harness.Value[bool](t, catalog, `SELECT storage_used_bytes = (SELECT sum(pg_database_size(database_name)) FROM branches WHERE project_id = $1)
			FROM projects WHERE id = $1`, project.ID) {
			return errors.New("the storage in use is not that of the branches")
		}
		return nil
	})

	second := server.CreateBranch(t, project, "second")
	got := harness.Psql(t, second.DatabaseURL, "SELECT oid, version FROM pg_database, schema_migrations WHERE datname = current_database()")
	if want := fmt.Sprint(ready.OID, "|1"); got != want {
		t.Errorf("the second branch has the oid and version %s, want the spare's, %s", got, want)
	}
	awaitSpares(t, server, finishedSpares, 1)
	server.Call(t, http.MethodDelete, path, nil).Expect(t, http.StatusOK)
	if left := queryCatalog(t, server, pgx.RowToStructByPos[spare], allSpares); len(left) > 0 {
		t.Errorf("%v outlived the project", left)
	}
}

func TestSpareThatACrashInterruptedIsDropped(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	project := server.CreateProject(t, harness.AllShared.With(nil))
	harness.Psql(t, project.Main.DirectURL, spareWorthySchema+`
		CREATE FUNCTION endless() RETURNS bool LANGUAGE plpgsql AS $$
		BEGIN IF current_database() LIKE 'axiomdb_spare%' THEN PERFORM pg_sleep(600); END IF; RETURN true; END $$;
		ALTER TABLE schema_migrations ADD CHECK (endless())`)
	server.CreateBranch(t, project, "first")
	awaitSpares(t, server, allSpares+` AND oid IN (SELECT datid FROM pg_stat_activity WHERE wait_event = 'PgSleep')`, 1)

	meanwhile := server.CreateBranch(t, project, "meanwhile")
	server.Kill(t)
	server.Start(t)
	awaitSpares(t, server, allSpares, 0)
	if got := harness.Psql(t, meanwhile.DatabaseURL, "TABLE schema_migrations"); got != "1" {
		t.Errorf("the branch that was made beside the spare has the history %q", got)
	}
}
