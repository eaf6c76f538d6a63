package recovery

import (
	"net/url"
	"os"
	"regexp"
	"testing"

	"axiomdb/e2e/harness"
)

// This follows "From the embedded cluster to existing servers" in docs/operating/recovery.md.
func TestMoveFromTheEmbeddedClusterToAnExistingServer(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	shop, blog := newProjectIn(t, server, harness.AllShared, "shop", "main"), newProjectIn(t, server, harness.AllShared, "blog", "old")
	wiki := newProject(t, server, "wiki", "dedicated")
	child := server.CreateBranch(t, shop, "child")
	writeNote(t, child, "child")
	older := server.CreateBackup(t, blog.Main)
	writeNote(t, blog.Main, "new")
	token := server.Token(t)
	server.Stop(t)
	report := succeeds(t, server, "backup", "--branches")
	expectWords(t, report, "shop/dev/main: backed up", "shop/dev/child: backed up", "wiki/dev/main: backed up", "would be lost with it")

	postgres := harness.StartPostgres(t)
	superuser := harness.Connect(t, postgres.URL("postgres"))
	harness.Exec(t, superuser, "CREATE ROLE admin LOGIN CREATEDB CREATEROLE PASSWORD 'a secret: with/signs'")
	harness.Exec(t, superuser, "CREATE DATABASE axiomdb OWNER admin")
	harness.Exec(t, superuser, "GRANT CONNECT ON DATABASE postgres TO admin")
	for name, database := range map[string]string{"AXIOMDB_CATALOG_URL": "axiomdb", "AXIOMDB_CLUSTER_URL": "postgres"} {
		u := harness.ParseURL(t, postgres.URL(database))
		u.User = url.UserPassword("admin", "a secret: with/signs")
		server.Env[name] = u.String()
	}
	server.Env["AXIOMDB_CATALOG_URL"] += "&pool_max_conns=8"
	delete(server.Env, "AXIOMDB_PG_OPTION")

	newer := regexp.MustCompile(`blog/dev/main: backed up as (\S+)`).FindStringSubmatch(report)[1]
	harness.WriteFile(t, onlyFile(t, server.Path("backups"), "*"+newer+".dump"), []byte("damaged"))
	expectWords(t, fails(t, server, "restore", "--take-over"), "blog/dev/main: FAILED", "truncated or altered", "2 restored from backups, 0 empty, 1 found")
	expectWords(t, succeeds(t, server, "restore", "--take-over", "--allow-loss"), "passing over", "blog/dev/main: from backup "+older.ID)

	must(t, os.RemoveAll(server.Path("postgres")))
	server.Start(t)
	expectNote(t, shop.Main, "main")
	expectNote(t, child, "child")
	expectNote(t, wiki.Main, "dedicated")
	writeNote(t, wiki.Main, "on its host")
	expectNote(t, blog.Main, "old")
	expectAnswer(t, postgres.URL("axiomdb"), "SELECT id FROM backups WHERE kind = 'scheduled' AND expires_at IS NULL", newer)
	get(t, server, token, "/v1/projects/"+shop.ID)
	expectNote(t, server.CopyBranch(t, shop, harness.JSON{"slug": "later", "copy": "data"}), "main")

	// And back again, into an embedded cluster.
	writeNote(t, child, "on the existing server")
	server.Stop(t)
	server.Env["AXIOMDB_BACKUP_DIR"] = t.TempDir()
	expectWords(t, succeeds(t, server, "backup", "--branches"), "shop/dev/later: backed up", "another store")
	delete(server.Env, "AXIOMDB_CATALOG_URL")
	delete(server.Env, "AXIOMDB_CLUSTER_URL")
	expectWords(t, fails(t, server, "restore", "--take-over"), "default cluster was an existing server")
	expectWords(t, succeeds(t, server, "restore", "--take-over", "--cluster", "default=embedded"), "4 restored", "add and delete backups in "+server.Env["AXIOMDB_BACKUP_DIR"])
	must(t, postgres.Stop(t.Context()))
	server.Start(t)
	expectNote(t, child, "on the existing server")
	expectNote(t, wiki.Main, "on its host")
}
