package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
)

// gatedContent makes a copy wait in its load, its index or its view, while any database has the advisory lock of that number.
const gatedContent = `
	CREATE FUNCTION gate(lock int, note text) RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$
	BEGIN
		WHILE EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND classid = 0 AND objid = lock) LOOP PERFORM pg_sleep(0.05); END LOOP;
		RETURN note;
	END $$;
	ALTER TABLE notes ADD CHECK (gate(1, note) <> '');
	CREATE INDEX ON notes (gate(2, note));
	CREATE MATERIALIZED VIEW gated AS SELECT gate(3, note) FROM notes;
	CREATE TABLE more_notes AS SELECT note FROM notes, generate_series(1, 100)`

// gatedCatalog makes the worker's records wait for advisory locks, and lets no job start again while paused has a row.
const gatedCatalog = `
	CREATE TABLE paused ();
	CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN PERFORM pg_advisory_xact_lock_shared(TG_ARGV[0]::int); RETURN NEW; END $$;
	CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN ASSERT NOT EXISTS (SELECT FROM paused); RETURN NEW; END $$;
	CREATE TRIGGER pause BEFORE UPDATE OF attempts ON jobs FOR EACH ROW EXECUTE FUNCTION pause();
	CREATE TRIGGER gate_swap BEFORE UPDATE OF replaced_by ON branches FOR EACH ROW EXECUTE FUNCTION gate(4);
	CREATE TRIGGER gate_backup BEFORE UPDATE OF sha256 ON backups FOR EACH ROW EXECUTE FUNCTION gate(5);
	CREATE TRIGGER gate_end BEFORE UPDATE OF finished_at ON jobs FOR EACH ROW EXECUTE FUNCTION gate(6)`

// wholeContent is one note only if both tables are complete and of the same content.
const wholeContent = `SELECT string_agg(DISTINCT note, ' and ') FROM (TABLE notes UNION ALL TABLE more_notes) n HAVING count(*) = 101`

// hold is a lock that stops a job. It is taken in the catalog, or in the database that a query there names.
type hold struct{ sql, database string }

func advisory(lock int) hold { return hold{sql: fmt.Sprintf("SELECT pg_advisory_lock(%d)", lock)} }

// swapStep is where a job is killed. Each of its holds is taken once the job waits at the one before.
type swapStep struct {
	name, progress, content string
	holds                   []hold
}

func buildSteps() []swapStep {
	return []swapStep{
		{"creating the database", "", "old", []hold{{sql: "BEGIN; LOCK pg_database IN SHARE MODE"}}},
		{"loading rows", "load", "old", []hold{advisory(1)}},
		{"building indexes", "index", "old", []hold{advisory(2)}},
		{"refreshing views", "refresh", "old", []hold{advisory(3)}},
		{"between the two renames", "publish", "old", []hold{{sql: "BEGIN; LOCK pg_shdescription IN SHARE MODE"}}},
		{"recording the swap", "", "new", []hold{advisory(4)}},
		{"dropping the old database", "", "new", []hold{advisory(4), {sql: "BEGIN; LOCK pg_database IN SHARE MODE"}}},
		{"finishing the job", "", "new", []hold{advisory(6)}},
	}
}

func TestKillAtEachStepOfAReset(t *testing.T) {
	t.Parallel()
	server, project := startGated(t)
	child := server.CopyBranch(t, project, harness.JSON{"slug": "child", "copy": "data"})
	dumping := swapStep{"dumping the source", "dump", "old", []hold{{"BEGIN; LOCK notes", "SELECT '" + project.Main.Database + "'"}}}
	for _, step := range append(buildSteps(), dumping) {
		killAt(t, server, child, step, func() string {
			if step.progress != "" { // These steps are those of a source that has a session, whose files cannot be copied.
				harness.Exec(t, server.Superuser(t, project.Main.Database), "BEGIN")
			}
			return server.StartJob(t, http.MethodPost, "/v1/branches/"+child.ID+"/reset", nil)
		})
	}
}

func TestKillAtEachStepOfARestoreInPlace(t *testing.T) {
	t.Parallel()
	server, project := startGated(t)
	backup := server.CreateBackup(t, project.Main)
	steps := append(buildSteps(),
		swapStep{"backing up the old content", "backup", "new", []hold{advisory(4), {"BEGIN; LOCK notes", hiddenDatabases}}},
		swapStep{"recording that backup", "", "new", []hold{advisory(5)}})
	for i, step := range steps {
		killAt(t, server, project.Main, step, func() string { return server.StartRestore(t, backup.ID, project.Main) })

		backups := server.Backups(t, project, "kind=before_restore")
		if len(backups) != i+1 || backups[0].Status != "available" {
			t.Fatalf("%s: the backups are %+v", step.name, backups)
		}
		want := map[string]string{"old": "written after the kill", "new": "old"}[step.content]
		if got := harness.Value[string](t, server.OpenDownload(t, backups[0].ID), wholeContent); got != want {
			t.Errorf("%s: the backup of the old content holds %q, want %q", step.name, got, want)
		}
		awaitArchives(t, server, project)
	}
}

func startGated(t *testing.T) (*harness.Server, harness.Project) {
	server := harness.Start(t, "--pg-option", "recovery_init_sync_method=fsync")
	project := projectWithNoteIn(t, server, harness.AllShared, "new")
	harness.Psql(t, project.Main.DirectURL, gatedContent)
	harness.Exec(t, server.Catalog(t), gatedCatalog)
	return server, project
}

// killAt checks the branch after the restart, both before the job goes on and once it has finished.
func killAt(t *testing.T, server *harness.Server, branch harness.Branch, step swapStep, start func() (jobID string)) {
	t.Log("killing while", step.name)
	write := func(note string) {
		harness.Psql(t, branch.DatabaseURL, fmt.Sprintf("UPDATE notes SET note = '%[1]s'; UPDATE more_notes SET note = '%[1]s'", note))
	}
	write("old")
	watcher := server.Catalog(t)
	var job string
	var holder *pgx.Conn
	for i, h := range step.holds {
		earlier := holder
		if holder = server.Catalog(t); h.database != "" {
			holder = server.Superuser(t, harness.Value[string](t, watcher, h.database))
		}
		harness.Exec(t, holder, h.sql)
		if i == 0 {
			job = start()
		} else {
			_ = earlier.Close(t.Context())
		}
		harness.Eventually(t, func() error {
			if !harness.Value[bool](t, watcher, `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE backend_type = 'client backend'
				AND ($1 = ANY (pg_blocking_pids(pid)) OR wait_event = 'PgSleep'))`, holder.PgConn().PID()) {
				return errors.New("nothing waits for " + h.sql)
			}
			return nil
		})
	}
	if step.progress != "" {
		server.AwaitStep(t, job, step.progress)
	}
	harness.Exec(t, watcher, "INSERT INTO paused DEFAULT VALUES")
	server.Kill(t)
	server.Start(t)

	expectAnswer(t, branch.ReadonlyURL, wholeContent, step.content)
	write("written after the kill")
	harness.Exec(t, server.Catalog(t), "DELETE FROM paused")
	server.AwaitJob(t, job, "succeeded")
	// A swap that had happened is not repeated over what has been written since.
	expectAnswer(t, branch.DatabaseURL, wholeContent, map[string]string{"old": "new", "new": "written after the kill"}[step.content])
	awaitTexts(t, server, hiddenDatabases)
}
