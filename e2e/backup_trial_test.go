package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/pg/postmaster"
)

const (
	trialDatabases = `SELECT datname::text FROM pg_database WHERE starts_with(datname, 'axiomdb_trial_')`

	// gatedRows makes a restore of the row wait for as long as a session is called gate.
	gatedRows = `
		CREATE FUNCTION gate() RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
			WHILE EXISTS (SELECT FROM pg_stat_activity WHERE application_name = 'gate') LOOP
				PERFORM pg_sleep(0.05), pg_stat_clear_snapshot();
			END LOOP;
			RETURN 1;
		END $$;
		CREATE TABLE gated (id int, passed int GENERATED ALWAYS AS (gate()) STORED);
		INSERT INTO gated VALUES (1)`
)

// awaitBackup waits until a backup's status and verification, with a space between them, are as wanted.
func awaitBackup(t *testing.T, server *harness.Server, id, want string) (backup harness.Backup) {
	t.Helper()
	harness.Eventually(t, func() error {
		backup = harness.Backup{}
		server.Call(t, http.MethodGet, "/v1/backups/"+id, nil).Expect(t, http.StatusOK).Decode(t, &backup)
		if got := strings.TrimSpace(backup.Status + " " + backup.Verification); got != want || (backup.VerifiedAt == "") != (backup.Verification == "") {
			return fmt.Errorf("the backup is %+v, want %q", backup, want)
		}
		return nil
	})
	return backup
}

// backUpAsLarge makes a backup that the catalog takes for one of a database of this size.
func backUpAsLarge(t *testing.T, server *harness.Server, branch harness.Branch, size string) harness.Backup {
	t.Helper()
	catalog := server.Catalog(t)
	harness.Exec(t, catalog, fmt.Sprintf(`
		CREATE OR REPLACE FUNCTION enlarge() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.database_bytes = pg_size_bytes(TG_ARGV[0]); RETURN NEW; END $$;
		CREATE TRIGGER enlarge BEFORE UPDATE OF database_bytes ON backups FOR EACH ROW EXECUTE FUNCTION enlarge('%s')`, size))
	defer harness.Exec(t, catalog, "DROP TRIGGER enlarge ON backups")
	return server.CreateBackup(t, branch)
}

func TestEachBackupIsTriedAndMainsInFullEveryWeek(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project := server.CreateProject(t, harness.JSON{"history_days": 0})
	child := server.CreateBranch(t, project, "child")
	withHistory := server.CreateProject(t, nil).Main
	server.AwaitArchived(t, withHistory)
	besideHistory := backUpAsLarge(t, server, withHistory, "200MB")

	first := backUpAsLarge(t, server, project.Main, "200MB")
	awaitBackup(t, server, first.ID, "available full")
	second, ofChild := backUpAsLarge(t, server, project.Main, "200MB"), backUpAsLarge(t, server, child, "200MB")
	awaitBackup(t, server, second.ID, "available schema")
	awaitBackup(t, server, ofChild.ID, "available schema")
	if list := server.Axm(t).In(project).Run(t, "backups", "list").Stdout; strings.Count(list, "schema only") != 2 {
		t.Errorf("axm lists:\n%s", list)
	}

	harness.Exec(t, server.Catalog(t), "UPDATE backups SET verified_at = verified_at - interval '7 days'")
	awaitBackup(t, server, second.ID, "available full")
	awaitBackup(t, server, server.CreateBackup(t, child).ID, "available full") // It is small.
	awaitBackup(t, server, ofChild.ID, "available schema")
	awaitBackup(t, server, besideHistory.ID, "available schema") // Its history is tried instead.

	// No disk has room for these rows.
	awaitBackup(t, server, backUpAsLarge(t, server, server.CreateProject(t, harness.JSON{"history_days": 0}).Main, "1000TB").ID, "available schema")
	awaitTexts(t, server, trialDatabases)
}

func TestBackupThatFailsItsTrialIsDamagedAndAgesOutNoGoodOne(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project := projectWithNoteIn(t, server, harness.AllShared, "note")
	good := server.CreateBackup(t, project.Main)
	awaitBackup(t, server, good.ID, "available full")

	// No restore gets past a function that ends its session.
	harness.Psql(t, project.Main.DirectURL, `
		CREATE FUNCTION fragile() RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
			IF current_database() LIKE 'axiomdb%' AND to_regrole('mended') IS NULL THEN PERFORM pg_terminate_backend(pg_backend_pid()); END IF;
			RETURN 1;
		END $$;
		CREATE TABLE fragile (id int, one int GENERATED ALWAYS AS (fragile()) STORED);
		INSERT INTO fragile VALUES (1)`)
	older, newer := server.CreateBackup(t, project.Main), server.CreateBackup(t, project.Main)
	catalog := server.Catalog(t)
	harness.Exec(t, catalog, "UPDATE backups SET expires_at = now() WHERE id <> $1", newer.ID)
	if damaged := awaitBackup(t, server, newer.ID, "damaged"); !strings.Contains(damaged.Failure, "a trial restore failed") {
		t.Errorf("the failure is %q", damaged.Failure)
	}
	awaitAlert(t, server, project, "backup.failed", newer.ID+" of branch main failed a trial restore")

	// One that is no better than its successor does not pile up. The same pass has looked at the good one.
	awaitBackup(t, server, older.ID, "deleted")
	if available := server.Backups(t, project, "status=available"); len(available) != 1 || available[0].ID != good.ID {
		t.Errorf("these are available: %+v", available)
	}
	var viewer struct{ Token string }
	server.Call(t, http.MethodPost, "/v1/tokens", harness.JSON{"name": "v", "project_id": project.ID, "role": "viewer"}).Expect(t, http.StatusCreated).Decode(t, &viewer)
	if shown := server.AxmWithToken(t, viewer.Token).Run(t, "backups", "get", newer.ID).Stdout; !strings.Contains(shown, "damaged") || strings.Contains(shown, "fragile") {
		t.Errorf("a viewer sees:\n%s", shown)
	}

	harness.Exec(t, catalog, "CREATE ROLE mended; UPDATE backups SET next_trial_at = next_trial_at - interval '1 day'")
	awaitBackup(t, server, newer.ID, "available full")
	awaitBackup(t, server, good.ID, "deleted full")
}

func TestAlteredSuccessorIsFoundBeforeAnythingExpires(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project := projectWithNote(t, server, "note")
	older, newer := server.CreateBackup(t, project.Main), server.CreateBackup(t, project.Main)
	awaitBackup(t, server, older.ID, "available full")
	awaitBackup(t, server, newer.ID, "available full")

	path := server.Path("backups/" + archiveKey(t, server, newer))
	archive := harness.ReadFile(t, path)
	archive[len(archive)/2] ^= 1
	harness.WriteFile(t, path, archive)
	harness.Exec(t, server.Catalog(t), "UPDATE backups SET expires_at = now() WHERE id = $1", older.ID)
	awaitAlert(t, server, project, "backup.failed", newer.ID)
	awaitBackup(t, server, newer.ID, "damaged")
	expectAnswer(t, server.RestoreAsBranch(t, older.ID, "kept").DatabaseURL, readNote, "note")
	awaitBackup(t, server, older.ID, "available full")
}

func TestFirstBackupComesWithinTheHourAndADamagedOneIsTakenAgain(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project := projectWithNote(t, server, "note")
	catalog := server.Catalog(t)
	harness.Exec(t, catalog, "UPDATE branches SET created_at = created_at - interval '31 minutes'")
	awaitTexts(t, server, "SELECT kind || ' ' || verification FROM backups WHERE verified_at IS NOT NULL", "scheduled full")

	first := server.Backups(t, project, "")[0]
	harness.WriteFile(t, server.Path("backups/"+archiveKey(t, server, first)), nil)
	_, _ = server.Do(harness.Request{Method: http.MethodGet, Path: "/v1/backups/" + first.ID + "/download", Token: server.Token(t)})
	awaitBackup(t, server, first.ID, "damaged")
	harness.Exec(t, catalog, "UPDATE backups SET finished_at = finished_at - interval '10 minutes'")
	awaitTexts(t, server, "SELECT concat_ws(' ', status, failure IS NULL) FROM backups ORDER BY seq", "available f", "available t")
}

// holdTrial returns a project with a backup whose trial is under way, and stays so.
func holdTrial(t *testing.T, server *harness.Server) (harness.Project, harness.Backup) {
	t.Helper()
	project := server.CreateProject(t, harness.AllShared.With(nil))
	harness.Psql(t, project.Main.DirectURL, gatedRows)
	harness.Connect(t, harness.WithParams(t, project.Main.DirectURL, "application_name=gate"))
	backup := server.CreateBackup(t, project.Main)
	awaitTexts(t, server, "SELECT wait_event FROM pg_stat_activity WHERE starts_with(datname, 'axiomdb_trial_') AND wait_event = 'PgSleep'", "PgSleep")
	return project, backup
}

func TestTrialHoldsUpNoDeletionAndLeavesNothingAfterACrash(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project, _ := holdTrial(t, server)
	server.Call(t, http.MethodDelete, "/v1/projects/"+project.ID, nil).Expect(t, http.StatusOK)
	awaitTexts(t, server, trialDatabases)

	_, backup := holdTrial(t, server)
	server.Kill(t)
	server.Start(t)
	awaitTexts(t, server, trialDatabases)
	awaitBackup(t, server, backup.ID, "available")
	for _, alert := range server.Records("alert") {
		if alert.Text("kind") == "backup.failed" {
			t.Errorf("an interrupted trial has raised %v", alert)
		}
	}
}

func TestTrialOfADedicatedBranchHasAServerOfItsOwn(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project := server.CreateProject(t, harness.SharedMain.With(harness.JSON{"sleep_after": "1s"}))
	child := server.CreateBranch(t, project, "child")
	trials := filepath.Join(server.HostDir(), "servers", "trial")
	awaitNoTrial := func() {
		t.Helper()
		harness.Eventually(t, func() error {
			if left, _ := os.ReadDir(trials); len(left) > 0 {
				return fmt.Errorf("a trial has left %s", left[0])
			}
			return nil
		})
	}
	tried := server.CreateBackup(t, child)
	awaitBackup(t, server, tried.ID, "available full")
	awaitNoTrial()

	server.AwaitServerState(t, child, "sleeping")
	control := filepath.Join(postmaster.DataDirIn(server.ServerDir(t, child)), "global", "pg_control")
	asleep := string(harness.ReadFile(t, control))
	harness.Exec(t, server.Catalog(t), "UPDATE backups SET verified_at = NULL, verification = NULL")
	awaitBackup(t, server, tried.ID, "available full")
	if string(harness.ReadFile(t, control)) != asleep {
		t.Error("the trial has woken the branch")
	}
	awaitNoTrial()

	harness.Psql(t, child.DirectURL, `
		CREATE FUNCTION slow() RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
			IF current_database() LIKE 'axiomdb%' THEN PERFORM pg_sleep(600); END IF;
			RETURN 1;
		END $$;
		CREATE TABLE slow (id int, one int GENERATED ALWAYS AS (slow()) STORED);
		INSERT INTO slow VALUES (1)`)
	held := server.CreateBackup(t, child)
	awaitTexts(t, server, "SELECT id FROM backups WHERE next_trial_at IS NOT NULL", held.ID)
	if found, _ := filepath.Glob(filepath.Join(trials, "*", "data", "postmaster.pid")); len(found) != 1 {
		t.Fatalf("these servers run for trials: %q", found)
	}
	server.Kill(t)
	server.Start(t)
	awaitNoTrial()
	awaitBackup(t, server, held.ID, "available")
}

func TestTrialWarnsOfABackupThatRestoresOnlyIntoANewBranch(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project := server.CreateProject(t, nil)
	harness.Psql(t, project.Main.DirectURL, `
		CREATE FUNCTION key(int) RETURNS int IMMUTABLE RETURN $1;
		CREATE TABLE t AS SELECT generate_series(1, 2) AS n; CREATE UNIQUE INDEX by_key ON t (key(n));
		CREATE OR REPLACE FUNCTION key(int) RETURNS int IMMUTABLE RETURN 0`)
	backup := server.CreateBackup(t, project.Main)
	awaitAlert(t, server, project, "backup.failed", "only into a new branch")
	if warnings := awaitBackup(t, server, backup.ID, "available full").Warnings; len(warnings) != 1 || !strings.Contains(warnings[0], "by_key") {
		t.Errorf("the warnings are %q", warnings)
	}
}

func TestWeeklyTrialAlertsOnRowsThatTheFirstOneDidNotTry(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project := server.CreateProject(t, harness.JSON{"history_days": 0})
	awaitBackup(t, server, server.CreateBackup(t, project.Main).ID, "available full")
	harness.Psql(t, project.Main.DirectURL, `
		CREATE FUNCTION tax(int) RETURNS int IMMUTABLE RETURN 19;
		CREATE TABLE t (n int, tax int GENERATED ALWAYS AS (tax(n)) STORED); INSERT INTO t VALUES (100);
		CREATE OR REPLACE FUNCTION tax(int) RETURNS int IMMUTABLE RETURN 25`)
	backup := backUpAsLarge(t, server, project.Main, "200MB")
	awaitBackup(t, server, backup.ID, "available schema")

	harness.Exec(t, server.Catalog(t), "UPDATE backups SET verified_at = verified_at - interval '7 days'")
	awaitBackup(t, server, backup.ID, "available full")
	awaitAlert(t, server, project, "backup.failed", backup.ID+" of branch main can be restored only into a new branch")
}
