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
	expectWords(t, fails(t, server, append(keep, "east="+second.URL("postgres"))...), "east is not lost")
	expectNote(t, away.Main, "now")
	must(t, first.Stop(t.Context()))
	expectWords(t, succeeds(t, server, append(keep, "east="+second.URL("postgres"))...), "2 restored from backups, 0 empty, 0 found", "The host default is running")
	expectNote(t, away.Main, "then")
	expectNote(t, home.Main, "now")

	// The catalog is backed up during a reset, which a worker would take up at once if its branch were not locked.
	// A creation seems under way too, which could not be repeated, as its backup will be gone.
	origin := server.CreateBackup(t, away.Main)
	made := server.RestoreAsBranch(t, origin.ID, "made")
	locker := server.Catalog(t)
	harness.Exec(t, locker, "SELECT pg_advisory_lock(hashtextextended('resource/' || id, 0)) FROM unnest($1::text[]) id", []string{child.ID, made.ID})
	harness.Exec(t, locker, "SET session_replication_role = replica") // Triggers refuse a step back.
	const setCreation = `WITH branch AS (UPDATE branches SET status = $2 WHERE id = $1)
		UPDATE jobs SET status = $3, finished_at = CASE WHEN $2 = 'active' THEN now() END WHERE branch_id = $1`
	harness.Exec(t, locker, setCreation, made.ID, "creating", "running")
	reset := server.StartJob(t, http.MethodPost, "/v1/branches/"+child.ID+"/reset", harness.JSON{"copy": "data"})
	succeeds(t, server, "backup")
	harness.Exec(t, locker, setCreation, made.ID, "active", "succeeded")
	must(t, locker.Close(t.Context()))
	server.Call(t, http.MethodDelete, "/v1/backups/"+origin.ID, nil).Expect(t, http.StatusOK)
	writeNote(t, made, "in use")
	server.AwaitJob(t, reset, "succeeded")
	writeNote(t, child, "after the reset")
	writeNote(t, away.Main, "survives")
	server.Call(t, http.MethodPatch, "/v1/branches/"+child.ID, harness.JSON{"slug": "renamed"}).Expect(t, http.StatusOK)
	young := server.CreateBranch(t, away, "young")

	saved := loseDataFolder(t, server)
	server.Env["AXIOMDB_BACKUP_DIR"] = filepath.Join(saved, "backups")
	restore := []string{"restore", "--take-over", "--master-key-file", filepath.Join(saved, "master.key"), newestBackup(t, server.Env["AXIOMDB_BACKUP_DIR"])}
	expectWords(t, fails(t, server, restore...), "say where the cluster east is")
	expectWords(t, succeeds(t, server, append(restore, "--cluster", "east=same")...), young.Database, "earlier name again", "1 restored from backups, 0 empty, 3 found")
	server.Start(t)
	server.AwaitJob(t, reset, "failed")
	expectNote(t, home.Main, "then")
	expectNote(t, away.Main, "survives")
	expectNote(t, child, "after the reset")
	expectNote(t, made, "in use")
	expectAnswer(t, second.URL(young.Database), "SELECT count(*) FROM notes", "0")
}
