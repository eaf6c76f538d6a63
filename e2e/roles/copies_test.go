package roles

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

// withPolicies has enough tables for a spare.
const withPolicies = `
	REVOKE ALL ON SCHEMA public FROM PUBLIC; GRANT USAGE ON SCHEMA public TO anon, authenticated;
	CREATE TABLE posts (id int PRIMARY KEY, shown bool); ALTER TABLE posts ENABLE ROW LEVEL SECURITY;
	CREATE POLICY open ON posts TO anon USING (shown); CREATE POLICY members ON posts TO authenticated USING (true);
	GRANT SELECT ON posts TO anon, authenticated; GRANT INSERT ON posts TO authenticated;
	CREATE SCHEMA reporting; CREATE TABLE reporting.early (n int PRIMARY KEY); CREATE TABLE reporting.closed (n int PRIMARY KEY);
	DO $$ BEGIN FOR n IN 1..10 LOOP EXECUTE format('CREATE TABLE filler%s (n int PRIMARY KEY)', n); END LOOP; END $$`

const posts = "INSERT INTO posts VALUES (1, true), (2, false) ON CONFLICT DO NOTHING"

func TestPoliciesAndGrantsSurviveEveryCopy(t *testing.T) {
	t.Parallel()
	onVersions(t, func(t *testing.T, server *harness.Server, project harness.Project, major int) {
		main := project.Main
		addRole(t, server, main, harness.JSON{"name": "anon", "login": false, "grant_to": []string{"rw", "ro"}})
		if major >= 16 {
			harness.Psql(t, main.DirectURL, "CREATE ROLE authenticated; ALTER ROLE authenticated SET work_mem = '5MB'; GRANT authenticated TO "+nameOf(project, "rw")+" WITH INHERIT FALSE")
		} else {
			addRole(t, server, main, harness.JSON{"name": "authenticated", "login": false, "grant_to": []string{"rw"}})
		}
		harness.Psql(t, main.DirectURL, withPolicies)
		analyst := addRole(t, server, main, harness.JSON{"name": "analyst", "read_schemas": []string{"reporting"}, "grant_to": []string{"owner"}})
		addRole(t, server, main, harness.JSON{"name": "debezium", "replication": true})
		harness.Psql(t, main.DirectURL, `REVOKE ALL ON reporting.closed FROM analyst; CREATE TABLE reporting.late (n int PRIMARY KEY);
			GRANT CREATE ON SCHEMA reporting TO analyst;`+posts)
		harness.Psql(t, analyst.DirectURL, "CREATE MATERIALIZED VIEW reporting.own AS SELECT 1 AS n; GRANT SELECT ON reporting.own TO anon")

		check := func(branch harness.Branch) {
			t.Helper()
			harness.Psql(t, branch.DirectURL, posts)
			const count = "SELECT count(*) FROM posts"
			expectAnswer(t, branch.DatabaseURL, "SET ROLE anon;"+count, "1")
			expectAnswer(t, branch.DatabaseURL, "BEGIN; SET LOCAL ROLE authenticated;"+count+"; COMMIT", "2")
			expectAnswer(t, branch.DatabaseURL, count, "0") // rw inherits neither policy.
			expectAnswer(t, branch.ReadonlyURL, count, "0")
			expectDenied(t, branch.ReadonlyURL, "SET ROLE authenticated")

			own := readRole(t, server, branch, "analyst")
			harness.Psql(t, branch.DirectURL, "CREATE TABLE reporting.latest ()")
			expectAnswer(t, own.DatabaseURL, "SELECT n FROM reporting.own WHERE NOT EXISTS (SELECT FROM reporting.early, reporting.late, reporting.latest)", "1")
			harness.Psql(t, branch.DirectURL, "DROP TABLE reporting.latest")
			expectDenied(t, own.DatabaseURL, "TABLE reporting.closed", "TABLE public.posts", "INSERT INTO reporting.early VALUES (1)")
			if branch.ID == main.ID {
				return
			}
			awaitNoLogin(t, strings.Replace(analyst.DatabaseURL, main.Database, branch.Database, 1))
			const roles = `SELECT string_agg(concat(rolname, rolinherit, rolcanlogin, rolconfig, ARRAY(
				SELECT concat(member::regrole, grantor::regrole, to_jsonb(m) - '{oid,roleid,member,grantor}'::text[]) FROM pg_auth_members m WHERE roleid = r.oid AND NOT starts_with(member::regrole::text, 'axiomdb_') ORDER BY 1)), E'\n' ORDER BY rolname)
				FROM pg_roles r WHERE rolname IN ('anon', 'authenticated', 'analyst')`
			expectAnswer(t, branch.DirectURL, roles, harness.Psql(t, main.DirectURL, roles))
			if expectAnswer(t, branch.DirectURL, "SELECT rolreplication FROM pg_roles WHERE rolname = 'debezium'", "f"); readRole(t, server, branch, "debezium").Replication {
				t.Errorf("%s has inherited the right to replicate", branch.Slug)
			}
			var shown struct {
				Identical bool
				Text      string
				Warnings  []string
			}
			for _, rest := range []string{"/diff?against=" + main.ID, ""} {
				server.Call(t, http.MethodGet, path(branch, rest), nil).Expect(t, http.StatusOK).Decode(t, &shown)
			}
			if !shown.Identical || len(shown.Warnings) > 0 {
				t.Errorf("%s differs from main: %q\n%s", branch.Slug, shown.Warnings, shown.Text)
			}
		}
		check(main)
		schema := server.CreateBranch(t, project, "schema")
		check(schema)
		check(server.CopyBranch(t, project, harness.JSON{"slug": "data", "copy": "data"}))
		backup := server.CreateBackup(t, main)
		check(server.RestoreAsBranch(t, backup.ID, "restored"))
		server.Call(t, http.MethodPost, path(schema, "/reset"), nil).Expect(t, http.StatusOK)
		check(schema)
		server.AwaitJob(t, server.StartRestore(t, backup.ID, main), "succeeded")
		check(main)
		harness.Eventually(t, func() error {
			var tried harness.Backup
			server.Call(t, http.MethodGet, "/v1/backups/"+backup.ID, nil).Expect(t, http.StatusOK).Decode(t, &tried)
			if tried.Verification != "full" {
				return fmt.Errorf("the backup is %+v", tried)
			}
			if len(tried.Warnings) > 0 {
				t.Errorf("its trial has the warnings %q", tried.Warnings)
			}
			return nil
		})

		addRole(t, server, main, harness.JSON{"name": "analyst", "read_schemas": []string{}, "grant_to": []string{}})
		expectDenied(t, analyst.DatabaseURL, "TABLE reporting.early")
		expectAnswer(t, main.DirectURL, "SELECT has_table_privilege('analyst', 'reporting.own', 'SELECT')", "t")
		expectDenied(t, main.DirectURL, "SET ROLE analyst")
		var dropped role
		server.Call(t, http.MethodDelete, path(main, "/roles/anon"), nil).Expect(t, http.StatusOK).Decode(t, &dropped)
		if expectAnswer(t, main.DirectURL, "SELECT count(*) FROM pg_policy", "2"); len(dropped.Warnings) != 1 {
			t.Errorf("dropping a role that a policy names gives the warnings %q", dropped.Warnings)
		}
		expectDenied(t, main.DatabaseURL, "SET ROLE anon")
	}, "--sample-interval", "1s")
}

func TestACopiedViewGetsNoRowsFromAnAddedRolesPolicy(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	addRole(t, server, project.Main, harness.JSON{"name": "staff", "login": false})
	harness.Psql(t, project.Main.DirectURL, `CREATE TABLE posts AS VALUES (true), (false);
		ALTER TABLE posts ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE POLICY open ON posts USING (column1); CREATE POLICY staff ON posts TO staff USING (true);
		CREATE MATERIALIZED VIEW feed AS TABLE posts`)
	restored := server.RestoreAsBranch(t, server.CreateBackup(t, project.Main).ID, "restored")
	expectAnswer(t, restored.ReadonlyURL, "TABLE feed", "t")
}

func TestGoingBackKeepsTodaysLogins(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	project := server.CreateProject(t, harness.JSON{"history_days": 7})
	main := project.Main
	harness.Psql(t, main.DirectURL, "CREATE TABLE notes (n int PRIMARY KEY); INSERT INTO notes VALUES (1)")
	gone := addRole(t, server, main, harness.JSON{"name": "gone", "read_schemas": []string{"public"}})
	addRole(t, server, main, harness.JSON{"name": "demoted", "replication": true})
	backup := server.CreateBackup(t, main)
	harness.Eventually(t, func() error {
		if server.History(t, main).EarliestAt == nil {
			return os.ErrNotExist
		}
		return nil
	})
	then := time.Now()

	server.Call(t, http.MethodDelete, path(main, "/roles/gone"), nil).Expect(t, http.StatusOK)
	expectAnswer(t, main.DirectURL, "SELECT to_regrole('gone') IS NULL", "t")
	addRole(t, server, main, harness.JSON{"name": "demoted", "replication": false})
	newer := addRole(t, server, main, harness.JSON{"name": "newer", "read_schemas": []string{"public"}})
	setReplication(t, server, main, true)
	check := func() {
		t.Helper()
		awaitAnswer(t, newer.DatabaseURL, "SELECT n || current_setting('wal_level') FROM notes", "1logical")
		expectAnswer(t, main.DirectURL, "SELECT concat(rolname, rolcanlogin, rolreplication) FROM pg_roles WHERE rolname IN ('gone', 'demoted') ORDER BY 1", "demotedtf\ngoneff")
		awaitNoLogin(t, gone.DirectURL)
	}
	server.Rewind(t, main, then)
	check()
	server.AwaitJob(t, server.StartRestore(t, backup.ID, main), "succeeded")
	check()

	run := func(args ...string) {
		if output, err := harness.RunIn("/", server.Settings(), harness.Binary(), args...); err != nil {
			t.Fatalf("axiomd %s: %v\n%s", args[0], err, output)
		}
	}
	recoverWithout := func(lost ...string) {
		t.Helper()
		server.Stop(t)
		for _, dir := range append(lost, server.HostDir(), server.Path("postgres")) {
			if err := os.RemoveAll(dir); err != nil {
				t.Fatal(err)
			}
		}
		run("restore", "--take-over")
		server.Start(t)
		check()
	}
	run("backup")
	harness.Psql(t, main.DirectURL, "CREATE TABLE only_in_history ()")
	recoverWithout()
	expectAnswer(t, main.DirectURL, "SELECT count(*) FROM only_in_history", "0")

	// Without history, only the backup can bring the roles back.
	server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID, harness.JSON{"history_days": 0}).Expect(t, http.StatusOK)
	run("backup", "--branches")
	recoverWithout(filepath.Join(server.Path("backups"), "history"))
}

func TestSchemaBranchGetsNoUserMappings(t *testing.T) {
	t.Parallel()
	harness.OnLayouts(t, func(t *testing.T, layout harness.Layout) {
		server := harness.Shared(t)
		project := server.CreateProject(t, layout.With(nil))
		harness.Exec(t, server.SuperuserOn(t, project.Main), "CREATE EXTENSION postgres_fdw; GRANT USAGE ON FOREIGN DATA WRAPPER postgres_fdw TO "+nameOf(project, "owner"))
		harness.Psql(t, project.Main.DirectURL, `CREATE SERVER far FOREIGN DATA WRAPPER postgres_fdw; CREATE FOREIGN TABLE remote (n int) SERVER far;
			CREATE USER MAPPING FOR CURRENT_USER SERVER far OPTIONS (password 'of production'); CREATE USER MAPPING FOR PUBLIC SERVER far`)
		const counts = "SELECT (SELECT count(*) FROM pg_foreign_table), count(*) FROM pg_user_mappings"
		schema := server.CreateBranch(t, project, "schema")
		expectAnswer(t, schema.DirectURL, counts, "1|0")
		expectRefusal(t, server.Call(t, http.MethodGet, path(schema, "/diff"), nil), http.StatusOK, `"identical":true`)
		expectAnswer(t, server.CopyBranch(t, project, harness.JSON{"slug": "data", "copy": "data"}).DirectURL, counts, "1|2")
	}, harness.AllDedicated, harness.AllShared)
}

func TestRolesOfAnEarlierReleaseAreUpgraded(t *testing.T) {
	t.Parallel()
	server := withVersion18(t)
	project := server.CreateProject(t, harness.JSON{"postgres_version": 18})
	main := project.Main
	harness.Exec(t, server.SuperuserOn(t, main),
		fmt.Sprintf("ALTER ROLE %s NOCREATEROLE; REVOKE ALL ON SCHEMA public FROM %s, %s", nameOf(project, "owner"), nameOf(project, "rw"), nameOf(project, "ro")))
	record := filepath.Join(filepath.Dir(server.ServerDir(t, main)), "server.json")
	server.Stop(t)
	harness.WriteFile(t, record, []byte(strings.Replace(string(harness.ReadFile(t, record)), `"roles_upgraded":true`, `"roles_upgraded":false`, 1)))
	server.Start(t)
	harness.Psql(t, main.DirectURL, "REVOKE ALL ON SCHEMA public FROM PUBLIC; CREATE ROLE migrated; CREATE TABLE t ()")
	expectAnswer(t, main.ReadonlyURL, "SELECT count(*) FROM public.t", "0")
}
