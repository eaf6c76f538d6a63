// Package recovery tests `axiomd backup` and `axiomd restore`.
package recovery

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// succeeds runs axiomd with a server's settings, and returns what it printed.
func succeeds(t *testing.T, server *harness.Server, args ...string) string {
	t.Helper()
	output, err := harness.RunIn("/", server.Settings(), harness.Binary(), args...)
	if err != nil {
		t.Fatalf("axiomd %s: %v\n%s", args[0], err, output)
	}
	t.Log(output)
	return output
}

func fails(t *testing.T, server *harness.Server, args ...string) string {
	t.Helper()
	output, err := harness.RunIn("/", server.Settings(), harness.Binary(), args...)
	if err == nil {
		t.Fatalf("axiomd %s has succeeded:\n%s", args[0], output)
	}
	t.Log(output)
	return output
}

func expectWords(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("no %q in:\n%s", phrase, text)
		}
	}
}

// newProject and newProjectIn keep no history, so their branches come back from backups.
func newProject(t *testing.T, server *harness.Server, appKey, note string) harness.Project {
	t.Helper()
	return withNote(t, server.CreateProject(t, harness.JSON{"app_key": appKey, "history_days": 0}), note)
}

func newProjectIn(t *testing.T, server *harness.Server, layout harness.Layout, appKey, note string) harness.Project {
	t.Helper()
	return withNote(t, server.CreateProject(t, layout.With(harness.JSON{"app_key": appKey, "history_days": 0})), note)
}

func withNote(t *testing.T, project harness.Project, note string) harness.Project {
	t.Helper()
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE notes (note text PRIMARY KEY)")
	writeNote(t, project.Main, note)
	return project
}

// writeNote uses the role rw, and expectNote ro, so that both show the grants to be in place.
func writeNote(t *testing.T, branch harness.Branch, note string) {
	t.Helper()
	harness.Psql(t, branch.DatabaseURL, "DELETE FROM notes; INSERT INTO notes VALUES ('"+note+"')")
}

func expectNote(t *testing.T, branch harness.Branch, want string) {
	t.Helper()
	expectAnswer(t, branch.ReadonlyURL, "SELECT note FROM notes", want)
}

func expectAnswer(t *testing.T, url, sql, want string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if got, err := harness.TryPsql(harness.Tools(t), url, sql); err != nil || got != want {
			return fmt.Errorf("%s gives %q, want %q", sql, got, want)
		}
		return nil
	})
}

func get(t *testing.T, server *harness.Server, token, path string) string {
	t.Helper()
	response, err := server.Do(harness.Request{Method: http.MethodGet, Path: path, Token: token})
	must(t, err)
	return string(response.Expect(t, http.StatusOK).Body)
}

// loseDataFolder stops the server, and returns a folder with all that is left of it: master.key and backups.
func loseDataFolder(t *testing.T, server *harness.Server) string {
	t.Helper()
	server.Stop(t)
	saved := t.TempDir()
	for _, name := range []string{"master.key", "backups"} {
		must(t, os.Rename(server.Path(name), filepath.Join(saved, name)))
	}
	must(t, os.RemoveAll(server.DataDir))
	return saved
}

func onlyFile(t *testing.T, folder, pattern string) string {
	t.Helper()
	found, err := filepath.Glob(filepath.Join(folder, pattern))
	if err != nil || len(found) != 1 {
		t.Fatalf("%s matches %q: %v", pattern, found, err)
	}
	return found[0]
}
