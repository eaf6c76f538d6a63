package recovery

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

// awaitState returns once the store has every change to the catalog.
func awaitState(t *testing.T, server *harness.Server) {
	t.Helper()
	catalog := server.Catalog(t)
	harness.Eventually(t, func() error {
		if unsaved := harness.Value[int](t, catalog, "SELECT count(*) FROM unsaved_changes"); unsaved > 0 {
			return fmt.Errorf("%d changes are not in the store", unsaved)
		}
		return nil
	})
}

func statesIn(t *testing.T, folder string) []string {
	t.Helper()
	found, err := filepath.Glob(filepath.Join(folder, "catalog.*.state"))
	must(t, err)
	return found
}

// newestBackup returns the path of the newest full backup of the catalog.
func newestBackup(t *testing.T, folder string) string {
	t.Helper()
	found, err := filepath.Glob(filepath.Join(folder, "catalog.*.backup"))
	if err != nil || len(found) == 0 {
		t.Fatalf("%s has no backup of the catalog: %v", folder, err)
	}
	return slices.Max(found)
}

func expectStatus(t *testing.T, server *harness.Server, token, path string, status int) {
	t.Helper()
	response, err := server.Do(harness.Request{Method: http.MethodGet, Path: path, Token: token})
	must(t, err)
	response.Expect(t, status)
}

func TestRestoreHasTheChangesSinceTheDailyBackup(t *testing.T) {
	t.Parallel()
	live, store := startOnNewStore(t)
	shop := newProject(t, live, "shop", "old")
	succeeds(t, live, "backup", "--branches")
	young := newProjectIn(t, live, harness.AllShared, "young", "new")
	live.CreateBackup(t, young.Main)
	live.Call(t, http.MethodPatch, "/v1/projects/"+shop.ID, harness.JSON{"sleep_after": "1s"}).Expect(t, http.StatusOK)
	expectAnswer(t, live.SuperuserURL(t, embedded.CatalogDatabase), "SELECT count(verified_at) FROM backups", "2")
	awaitState(t, live)

	// Waking, sleeping, samples and the host's reports are no changes.
	before := statesIn(t, store)
	live.AwaitServerState(t, shop.Main, "sleeping")
	expectNote(t, shop.Main, "old")
	live.AwaitServerState(t, shop.Main, "running")
	live.AwaitServerState(t, shop.Main, "sleeping")
	awaitState(t, live)
	if after := statesIn(t, store); !slices.Equal(after, before) {
		t.Errorf("an idle installation has turned %q into %q", before, after)
	}

	// A rotation meets a store that is down.
	must(t, errors.Join(os.Rename(store, store+".away"), os.Symlink(store, store)))
	live.Call(t, http.MethodPost, "/v1/branches/"+shop.Main.ID+"/credentials/rotate", harness.JSON{"overlap": "0s"}).Expect(t, http.StatusOK)
	harness.Exec(t, live.Catalog(t), "UPDATE unsaved_changes SET changed_at = changed_at - interval '10 seconds'")
	awaitAlert(t, live, "changes to the catalog are not reaching the backup store")
	must(t, errors.Join(os.Symlink(store+".away", store+".new"), os.Rename(store+".new", store)))
	awaitState(t, live)
	token := live.Token(t)
	live.Kill(t)

	restored, newest := beside(t, live), slices.Max(statesIn(t, store))
	whole := harness.ReadFile(t, newest)
	harness.WriteFile(t, newest, whole[1:])
	expectWords(t, fails(t, restored, "restore", "--take-over"), "truncated", "To use the one before it")
	harness.WriteFile(t, newest, whole)
	expectWords(t, succeeds(t, restored, "restore", "--take-over"), newest, newestBackup(t, store), "2 restored")
	restored.Start(t)
	expectNote(t, on(restored, young.Main), "new")
	if _, err := harness.TryConnect(t, on(restored, shop.Main).DirectURL); harness.SQLState(err) != "28P01" {
		t.Errorf("the password from before the rotation gets %v", err)
	}
	expectStatus(t, restored, shop.Main.Tokens["owner"], "/v1/branches/"+shop.Main.ID, http.StatusUnauthorized)
	expectWords(t, get(t, restored, token, "/v1/projects/"+shop.ID+"/audit"), "PROJECT_CREATED")
	expectAnswer(t, restored.SuperuserURL(t, embedded.CatalogDatabase), "SELECT count(*) FROM unsaved_changes", "0")
}
