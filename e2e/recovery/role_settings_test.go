package recovery

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func TestSettingsOfRolesSurviveTheLossOfTheDataFolder(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	shop, blog := newProject(t, server, "shop", "main"), newProjectIn(t, server, harness.AllShared, "blog", "main")
	harness.Psql(t, shop.Main.DirectURL, "ALTER ROLE current_user SET timezone = 'Pacific/Auckland'; ALTER ROLE current_user SET geqo_threshold = 21")
	harness.Psql(t, shop.Main.DirectURL, `
		CREATE FUNCTION scaled(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN RETURN $1 * current_setting('geqo_threshold')::int; END $$;
		CREATE TABLE figures (n int, scaled int GENERATED ALWAYS AS (scaled(n)) STORED);
		INSERT INTO figures VALUES (2);
		CREATE FUNCTION day_of(timestamptz) RETURNS date IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1::date; END';
		CREATE TABLE events (at timestamptz, day date GENERATED ALWAYS AS (day_of(at)) STORED);
		INSERT INTO events VALUES ('2026-01-01 20:00Z')`)
	harness.Psql(t, blog.Main.DirectURL, "ALTER ROLE current_user SET work_mem = '7MB'")
	server.CreateBackup(t, shop.Main)

	// Only the catalog's backup has these.
	harness.Psql(t, shop.Main.DatabaseURL, `ALTER ROLE current_user SET search_path = "it's, odd", public`)
	harness.Psql(t, shop.Main.DirectURL, "ALTER ROLE current_user SET search_path = public"+strings.Repeat(", abcdefghij", 6000))
	wiki := newProject(t, server, "wiki", "main")
	harness.Psql(t, wiki.Main.DirectURL, "ALTER ROLE current_user SET lock_timeout = '66s'")
	server.Call(t, http.MethodPatch, "/v1/projects/"+wiki.ID, harness.JSON{"sleep_after": "1s"}).Expect(t, http.StatusOK)
	server.AwaitServerState(t, wiki.Main, "sleeping")
	succeeds(t, server, "backup")

	// And only a later backup of a branch has these.
	harness.Psql(t, blog.Main.DirectURL, "ALTER ROLE current_user RESET work_mem; ALTER ROLE current_user SET statement_timeout = '77s'")
	server.CreateBackup(t, blog.Main)

	saved := loseDataFolder(t, server)
	server.Env["AXIOMDB_BACKUP_DIR"] = filepath.Join(saved, "backups")
	expectWords(t, succeeds(t, server, "restore", "--take-over", "--master-key-file", filepath.Join(saved, "master.key"), newestBackup(t, server.Env["AXIOMDB_BACKUP_DIR"])),
		`setting "search_path" of the role`, "more than 64 KiB")
	server.Start(t)
	expectAnswer(t, shop.Main.DirectURL, "SHOW timezone", "Pacific/Auckland")
	expectAnswer(t, shop.Main.DirectURL, "SELECT scaled, day FROM figures, events", "42|2026-01-02")
	expectAnswer(t, shop.Main.DatabaseURL, "SHOW search_path", `"it's, odd", public`)
	expectAnswer(t, wiki.Main.DirectURL, "SHOW lock_timeout", "66s")
	expectAnswer(t, blog.Main.DirectURL, "SELECT current_setting('statement_timeout'), current_setting('work_mem') <> '7MB'", "77s|t")
}
