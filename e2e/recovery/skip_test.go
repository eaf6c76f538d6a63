package recovery

import (
	"net/http"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

// startWithEast returns a server whose projects all go to a registered cluster, and whose store is outside its data folder.
func startWithEast(t *testing.T) (*harness.Server, *embedded.Cluster) {
	server, east := harness.New(t), harness.StartPostgres(t)
	server.Env["AXIOMDB_BACKUP_DIR"] = t.TempDir()
	server.Start(t)
	server.Call(t, http.MethodPost, "/v1/clusters", harness.JSON{"name": "east", "url": east.URL("postgres")}).Expect(t, http.StatusCreated)
	harness.Exec(t, server.Catalog(t), "UPDATE clusters SET accepts_projects = false WHERE is_default")
	return server, east
}

func TestNothingInASkippedClusterIsChanged(t *testing.T) {
	t.Parallel()
	server, east := startWithEast(t)
	shop, blog := newProject(t, server, "shop", "main"), newProject(t, server, "blog", "main")
	origin := server.CreateBackup(t, shop.Main)
	made, doomed := server.RestoreAsBranch(t, origin.ID, "made"), server.CreateBranch(t, shop, "doomed")
	overtaken := server.CreateBranch(t, blog, "overtaken")
	server.Call(t, http.MethodDelete, "/v1/backups/"+origin.ID, nil).Expect(t, http.StatusOK)
	writeNote(t, made, "in use")
	harness.Exec(t, server.Catalog(t), "UPDATE clusters SET accepts_projects = is_default")
	server.CreateBackup(t, newProject(t, server, "home", "main").Main)

	// The catalog is backed up during two creations and two deletions, which these locks keep from the worker.
	locker := server.Catalog(t)
	harness.Exec(t, locker, "SELECT pg_advisory_lock(hashtextextended('resource/' || id, 0)) FROM unnest($1::text[]) id",
		[]string{made.ID, doomed.ID, overtaken.ID, blog.ID})
	harness.Exec(t, locker, "SET session_replication_role = replica") // Triggers refuse a step back.
	harness.Exec(t, locker, `WITH branch AS (UPDATE branches SET status = 'creating' WHERE id = ANY ($1))
		UPDATE jobs SET status = 'running', finished_at = NULL WHERE branch_id = ANY ($1)`, []string{made.ID, overtaken.ID})
	server.StartJob(t, http.MethodDelete, "/v1/branches/"+doomed.ID, nil)
	server.StartJob(t, http.MethodDelete, "/v1/projects/"+blog.ID, nil)
	succeeds(t, server, "backup")
	server.Stop(t)

	// A worker closes this to tenants as soon as it connects.
	superuser := harness.Connect(t, east.URL("postgres"))
	harness.Exec(t, superuser, "GRANT CONNECT ON DATABASE template1 TO PUBLIC")
	restored := beside(t, server)
	expectWords(t, succeeds(t, restored, "restore", "--take-over", "--cluster", "east=skip"), "1 restored", made.Database, doomed.Database, blog.Main.Database)
	expectAnswer(t, east.URL("postgres"), "SELECT has_database_privilege('public', 'template1', 'CONNECT')", "t")

	restored.Start(t)
	expectAnswer(t, restored.SuperuserURL(t, embedded.CatalogDatabase), "SELECT count(*) FROM jobs WHERE finished_at IS NULL", "0")
	expectNote(t, on(restored, made), "in use")
	expectWords(t, get(t, restored, restored.Token(t), "/v1/branches/"+made.ID), "its creation was under way")
	for _, branch := range []harness.Branch{doomed, overtaken, blog.Main} {
		expectAnswer(t, east.URL(branch.Database), "SELECT to_regclass('notes')", "notes")
	}
}

func TestRehearsalAndRealRestoreKeepOffEachOthersServers(t *testing.T) {
	t.Parallel()
	live, east := startWithEast(t)
	shop := newProject(t, live, "shop", "real")
	succeeds(t, live, "backup", "--branches")

	spare, rehearsal := harness.StartPostgres(t), beside(t, live)
	rehearse := func(where string) []string { return []string{"restore", "--rehearse", "--cluster", "east=" + where} }
	expectWords(t, fails(t, rehearsal, rehearse("same")...), "must not use the real cluster")
	expectWords(t, fails(t, rehearsal, rehearse(east.URL("template1"))...), "it holds projects")
	expectWords(t, fails(t, rehearsal, "restore", "--take-over", "--cluster", "east=same"), "a restore with --rehearse has been begun")
	succeeds(t, rehearsal, rehearse("skip")...)

	rehearsal.Env["AXIOMDB_CLUSTER_URL"] = east.URL("postgres")
	expectWords(t, fails(t, rehearsal, "serve"), "the default cluster is not")
	delete(rehearsal.Env, "AXIOMDB_CLUSTER_URL")
	rehearsal.Start(t)
	awaitAlert(t, rehearsal, "cluster east cannot be used")
	eastID := harness.Value[string](t, rehearsal.Catalog(t), "SELECT id FROM clusters WHERE name = 'east'")
	rehearsal.Call(t, http.MethodPatch, "/v1/clusters/"+eastID, harness.JSON{"url": east.URL("postgres")}).Expect(t, http.StatusConflict)

	expectWords(t, succeeds(t, rehearsal, "restore", "--keep-catalog", "--cluster", "east="+spare.URL("postgres")), "1 restored")
	expectNote(t, on(rehearsal, shop.Main), "real")
	writeNote(t, on(rehearsal, shop.Main), "rehearsed")
	expectNote(t, shop.Main, "real")
	expectAnswer(t, east.URL("postgres"), "SELECT to_regrole('axiomdb_rehearsal') IS NULL", "t")

	must(t, east.Stop(t.Context()))
	expectWords(t, fails(t, live, "restore", "--keep-catalog", "--cluster", "east="+spare.URL("postgres")), "a rehearsal has used it")
}
