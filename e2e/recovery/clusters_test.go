package recovery

import (
	"net/http"
	"path/filepath"
	"testing"

	"axiomdb/e2e/harness"
)

func TestLosingOneClusterAndThenTheCatalog(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	home := newProject(t, server, "home", "then")
	first, second := harness.StartPostgres(t), harness.StartPostgres(t)
	server.Call(t, http.MethodPost, "/v1/clusters", harness.JSON{"name": "east", "url": first.URL("postgres")}).Expect(t, http.StatusCreated)
	harness.Exec(t, server.Catalog(t), "UPDATE clusters SET accepts_projects = false WHERE is_default")
	away := newProject(t, server, "away", "then")
	child := server.CopyBranch(t, away, harness.JSON{"slug": "child", "copy": "data"})
	succeeds(t, server, "backup", "--branches")
	writeNote(t, home.Main, "now")
	writeNote(t, away.Main, "now")

	// A new server takes the place of east, while the platform runs.
	keep := []string{"restore", "--keep-catalog", "--cluster"}
	expectWords(t, fails(t, server, append(keep, "east="+second.URL("mistyped"))...), "mistyped")
	expectWords(t, fails(t, server, append(keep, "east="+server.SuperuserURL(t, "postgres"))...), "is the cluster default")
	expectNote(t, away.Main, "now")
	expectWords(t, succeeds(t, server, append(keep, "east="+second.URL("postgres"))...), "2 restored from backups, 0 empty, 1 found")
	expectNote(t, away.Main, "then")
	expectNote(t, home.Main, "now")

	// The catalog is backed up during a reset, which a worker would take up at once if its branch were not locked.
	locker := server.Catalog(t)
	harness.Exec(t, locker, "SELECT pg_advisory_lock(hashtextextended($1, 0))", "resource/"+child.ID)
	reset := server.StartJob(t, http.MethodPost, "/v1/branches/"+child.ID+"/reset", harness.JSON{"copy": "data"})
	succeeds(t, server, "backup")
	must(t, locker.Close(t.Context()))
	server.AwaitJob(t, reset, "succeeded")
	writeNote(t, child, "after the reset")
	writeNote(t, away.Main, "survives")
	server.Call(t, http.MethodPatch, "/v1/branches/"+child.ID, harness.JSON{"slug": "renamed"}).Expect(t, http.StatusOK)
	young := server.CreateBranch(t, away, "young")

	saved := loseDataFolder(t, server)
	server.Env["AXIOMDB_BACKUP_DIR"] = filepath.Join(saved, "backups")
	restore := []string{"restore", "--master-key-file", filepath.Join(saved, "master.key")}
	expectWords(t, fails(t, server, restore...), "say where the cluster east is")
	expectWords(t, succeeds(t, server, append(restore, "--cluster", "east=same")...), young.Database, "earlier name again", "1 restored from backups, 0 empty, 2 found")
	server.Start(t)
	server.AwaitJob(t, reset, "failed")
	expectNote(t, home.Main, "then")
	expectNote(t, away.Main, "survives")
	expectNote(t, child, "after the reset")
	expectAnswer(t, second.URL(young.Database), "SELECT count(*) FROM notes", "0")
}
