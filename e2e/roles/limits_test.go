package roles

import (
	"net/http"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

// beyondTheProject is what no role of a team may do.
func beyondTheProject(self string) []string {
	return []string{
		"SET ROLE postgres", "SET SESSION AUTHORIZATION postgres", "ALTER ROLE " + self + " SUPERUSER", "ALTER ROLE postgres PASSWORD 'x'", "GRANT postgres TO " + self,
		"ALTER ROLE " + self + " REPLICATION", "CREATE ROLE strong SUPERUSER", "CREATE ROLE strong REPLICATION", "CREATE ROLE strong BYPASSRLS",
		"CREATE ROLE strong IN ROLE pg_execute_server_program", "GRANT pg_execute_server_program TO " + self, "GRANT pg_read_server_files TO " + self,
		"GRANT pg_write_server_files TO " + self, "GRANT pg_read_all_data TO " + self, "TABLE pg_authid",
		"COPY (SELECT) TO PROGRAM 'true'", "SELECT pg_read_file('PG_VERSION')", "SELECT pg_ls_dir('.')", "ALTER SYSTEM SET work_mem = '1MB'",
	}
}

func TestRolesStayInTheirProject(t *testing.T) {
	t.Parallel()
	onVersions(t, func(t *testing.T, server *harness.Server, project harness.Project, major int) {
		main, owner := project.Main, nameOf(project, "owner")
		analyst := addRole(t, server, main, harness.JSON{"name": "analyst"})
		made := map[string]role{"analyst": analyst}
		if major >= 16 {
			harness.Psql(t, main.DirectURL, "CREATE ROLE migrated LOGIN CREATEROLE PASSWORD 'chosen'")
			chosen := harness.ParseURL(t, main.DirectURL)
			awaitNoLogin(t, strings.Replace(main.DirectURL, chosen.User.String(), "migrated:chosen", 1))
			made["migrated"] = addRole(t, server, main, harness.JSON{"name": "migrated"})
		} else {
			expectRefusal(t, server.Call(t, http.MethodPost, path(main, "/query"), harness.JSON{"sql": "CREATE ROLE migrated", "role": "owner"}), http.StatusBadRequest, "axm roles add")
		}
		expectDenied(t, main.DirectURL, beyondTheProject(owner)...)

		// The other project has a role of the same name.
		other := server.CreateProject(t, nil)
		theirs := addRole(t, server, other.Main, harness.JSON{"name": "analyst"})
		expectAnswer(t, theirs.DatabaseURL, "SELECT current_database()", other.Main.Database)
		for name, r := range made {
			expectAnswer(t, r.DatabaseURL, "SELECT current_user || current_database()", name+main.Database)
			expectDenied(t, r.DirectURL, append(beyondTheProject(name), "SET ROLE "+owner, "GRANT "+owner+" TO "+name, "CREATE TABLE t ()", "CREATE DATABASE d", "SET temp_file_limit = -1")...)
			expectAnswer(t, r.DirectURL, "SELECT current_setting('temp_file_limit') <> '-1'", "t")
			for _, database := range []string{other.Main.Database, "postgres", "template1"} {
				if _, err := harness.TryConnect(t, strings.Replace(r.DirectURL, main.Database, database, 1)); harness.SQLState(err) == "" {
					t.Errorf("%s in %s gives %v, want a refusal", name, database, err)
				}
			}
		}

		harness.Psql(t, analyst.DirectURL, "ALTER ROLE analyst PASSWORD 'mine'")
		awaitAnswer(t, analyst.DirectURL, "SELECT current_user", "analyst")

		if major >= 16 { // A database that imitates the branch's is a scratch database, whichever role it belongs to.
			conn := harness.Connect(t, main.DirectURL)
			for _, sql := range []string{
				"CREATE ROLE maker CREATEDB CREATEROLE; GRANT maker TO CURRENT_USER WITH INHERIT FALSE", "SET ROLE maker", "CREATE DATABASE twin",
				"COMMENT ON DATABASE twin IS 'AxiomDB branch " + main.ID + "'",
			} {
				harness.Exec(t, conn, sql)
			}
			server.CreateBackup(t, main)
			server.Call(t, http.MethodDelete, "/v1/projects/"+project.ID+"/scratch-databases/twin", nil).Expect(t, http.StatusOK)
			expectAnswer(t, main.DirectURL, "SELECT count(*) FROM pg_database WHERE datname = 'twin'", "0")
		}
	})
}

func TestBadRolesAreRefused(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	main, roles := project.Main, path(project.Main, "/roles")
	for _, name := range []string{
		"", "owner", "RW", "postgres", "PUBLIC", "none", "pg_monitor", "axiomdb_reader_" + project.ID, "other_prod_owner", "Other-prod-RO",
		`a"; DROP ROLE b; --`, "аnalyst", strings.Repeat("a", 64),
	} {
		expectRefusal(t, server.Call(t, http.MethodPost, roles, harness.JSON{"name": name}), http.StatusBadRequest, `"field":"name"`)
	}
	harness.Exec(t, server.SuperuserOn(t, main), "CREATE ROLE operator_made IN ROLE pg_read_server_files")
	for phrase, body := range map[string]harness.JSON{
		"PostgreSQL's own":  {"name": "a", "read_schemas": []string{"pg_catalog"}},
		"has no schema":     {"name": "a", "read_schemas": []string{`no"'such`}},
		"is not owner":      {"name": "a", "grant_to": []string{"postgres"}},
		"cannot be granted": {"name": "a", "replication": true, "grant_to": []string{"rw"}},
		"needs a login":     {"name": "a", "replication": true, "login": false},
		"only an operator":  {"name": "operator_made"},
	} {
		expectRefusal(t, server.Call(t, http.MethodPost, roles, body), http.StatusBadRequest, phrase)
	}
	if left := list[role](t, server, main, "/roles"); len(left) > 0 {
		t.Errorf("refused requests have left %+v", left)
	}

	// A member changes no role of main, and gets a password of its own unless the role replicates.
	member := asMember(t, server, project)
	analyst := addRole(t, server, main, harness.JSON{"name": "analyst"})
	expectRefusal(t, member(http.MethodPost, roles, harness.JSON{"name": "b"}), http.StatusForbidden, "owner")
	expectRefusal(t, member(http.MethodDelete, roles+"/analyst", nil), http.StatusForbidden, "owner")
	var own role
	member(http.MethodPost, roles, harness.JSON{"name": "analyst"}).Expect(t, http.StatusOK).Decode(t, &own)
	if expectAnswer(t, own.DirectURL, "SELECT current_user", "analyst"); own.DirectURL == analyst.DirectURL {
		t.Error("two callers share a password")
	}
	addRole(t, server, main, harness.JSON{"name": "analyst", "replication": true})
	awaitNoLogin(t, own.DirectURL)
	expectRefusal(t, member(http.MethodPost, roles, harness.JSON{"name": "analyst"}), http.StatusForbidden, "replication")

	// A refused change still takes the right to replicate, since members can read the role's password from then on.
	expectRefusal(t, server.Call(t, http.MethodPost, roles, harness.JSON{"name": "analyst", "replication": false, "read_schemas": []string{"absent"}}), http.StatusBadRequest, "has no schema")
	member(http.MethodPost, roles, harness.JSON{"name": "analyst"}).Expect(t, http.StatusOK).Decode(t, &own)
	expectAnswer(t, own.DirectURL, "SELECT rolreplication FROM pg_roles WHERE rolname = current_user", "f")

	mixed := server.CreateProject(t, harness.SharedMain.With(nil))
	expectRefusal(t, server.Call(t, http.MethodPost, path(mixed.Main, "/roles"), harness.JSON{"name": "a"}), http.StatusConflict, "NEEDS_DEDICATED_HOSTING")
	child := server.CreateBranch(t, mixed, "child")
	addRole(t, server, child, harness.JSON{"name": "anon", "login": false})
	restore := server.Call(t, http.MethodPost, "/v1/backups/"+server.CreateBackup(t, child).ID+"/restore", harness.JSON{"branch_id": mixed.Main.ID, "confirm": "main"})
	expectRefusal(t, restore, http.StatusConflict, `further roles, such as [\"anon\"]`)
}

func TestARefusedChangeGrantsNothing(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	main := server.CreateProject(t, nil).Main
	harness.Psql(t, main.DirectURL, "CREATE TABLE salaries ()")
	analyst := addRole(t, server, main, harness.JSON{"name": "analyst"})

	// The first job waits for the role's row, so the second runs when the list already has the third's change.
	holder := harness.Connect(t, analyst.DirectURL)
	harness.Exec(t, holder, "BEGIN; ALTER ROLE analyst PASSWORD 'held'")
	var last string
	for _, body := range []harness.JSON{{"name": "first"}, {"name": "second"}, {"name": "analyst", "read_schemas": []string{"public", "absent"}}} {
		last = server.StartJob(t, http.MethodPost, path(main, "/roles"), body)
	}
	harness.Exec(t, holder, "ROLLBACK")
	server.AwaitJob(t, last, "failed")
	expectDenied(t, analyst.DirectURL, "TABLE salaries")
}
