package e2e

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
)

const (
	readNote = "SELECT note FROM notes"

	// hiddenDatabases are the unfinished and the retired ones.
	hiddenDatabases = `SELECT datname::text FROM pg_database WHERE datname ~ '^axiomdb_(retired|build)_'`
)

// projectWithNote has one row in main, which tells one content from another.
func projectWithNote(t *testing.T, server *harness.Server, note string) harness.Project {
	t.Helper()
	return projectWithNoteIn(t, server, harness.Layout{}, note)
}

func projectWithNoteIn(t *testing.T, server *harness.Server, layout harness.Layout, note string) harness.Project {
	t.Helper()
	project := server.CreateProject(t, layout.With(nil))
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE notes AS SELECT text '"+note+"' AS note")
	return project
}

func writeNote(t *testing.T, branch harness.Branch, note string) {
	t.Helper()
	harness.Psql(t, branch.DatabaseURL, "UPDATE notes SET note = '"+note+"'")
}

func expectAnswer(t *testing.T, url, sql, want string) {
	t.Helper()
	if got := harness.Psql(t, url, sql); got != want {
		t.Errorf("%s: got %q, want %q", sql, got, want)
	}
}

// lockNotes holds up every copy and backup of a branch until the returned function is called.
func lockNotes(t *testing.T, branch harness.Branch) (unlock func()) {
	t.Helper()
	conn := harness.Connect(t, branch.DirectURL)
	harness.Exec(t, conn, "BEGIN; LOCK notes")
	return func() { _ = conn.Close(t.Context()) }
}

// awaitTexts waits until a query of the catalog selects the wanted rows.
func awaitTexts(t *testing.T, server *harness.Server, sql string, want ...string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if got := queryCatalog(t, server, pgx.RowTo[string], sql); !slices.Equal(got, want) {
			return fmt.Errorf("%s: got %q, want %q", sql, got, want)
		}
		return nil
	})
}

// awaitArchives waits until the data folder holds the archives and records of a project's available backups, and no other file of the project.
func awaitArchives(t *testing.T, server *harness.Server, project harness.Project) {
	t.Helper()
	harness.Eventually(t, func() error {
		var want []string
		for _, key := range queryCatalog(t, server, pgx.RowTo[string],
			`SELECT store_key FROM backups WHERE project_id = $1 AND status = 'available' AND store = 'local' ORDER BY store_key COLLATE "C"`, project.ID) {
			want = append(want, key, recordOf(key))
		}
		entries, err := os.ReadDir(server.Path("backups"))
		var got []string
		for _, entry := range entries {
			if strings.Contains(entry.Name(), project.ID) {
				got = append(got, entry.Name())
			}
		}
		if err == nil && !slices.Equal(got, want) {
			err = fmt.Errorf("the folder holds %q, want %q", got, want)
		}
		return err
	})
}

func recordOf(key string) string { return strings.TrimSuffix(key, ".dump") + ".record" }

func archiveKey(t *testing.T, server *harness.Server, backup harness.Backup) string {
	t.Helper()
	return queryCatalog(t, server, pgx.RowTo[string], "SELECT store_key FROM backups WHERE id = $1", backup.ID)[0]
}

// awaitAlert waits for an alert about a project whose message holds a phrase.
func awaitAlert(t *testing.T, server *harness.Server, project harness.Project, kind, phrase string) {
	t.Helper()
	harness.Eventually(t, func() error {
		for _, alert := range server.Records("alert") {
			if alert.Text("project_id") == project.ID && alert.Text("kind") == kind && strings.Contains(alert.Text("message"), phrase) {
				return nil
			}
		}
		return fmt.Errorf("no alert %s says %q", kind, phrase)
	})
}

func expectEvents(t *testing.T, server *harness.Server, project harness.Project, event string, want int) {
	t.Helper()
	var page struct{ Data []any }
	server.Call(t, http.MethodGet, "/v1/projects/"+project.ID+"/audit?event="+event, nil).Expect(t, http.StatusOK).Decode(t, &page)
	if len(page.Data) != want {
		t.Errorf("%d events %s, want %d", len(page.Data), event, want)
	}
}
