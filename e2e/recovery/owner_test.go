package recovery

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

const (
	ownersMark = ".axiomdb-owner"
	notOwner   = "belongs to another installation"
)

// beside returns a stopped server with an empty data folder, and with the store and the master key of another.
func beside(t *testing.T, live *harness.Server) *harness.Server {
	other := harness.New(t, live.Args...)
	other.Env["AXIOMDB_BACKUP_DIR"], other.Env["AXIOMDB_MASTER_KEY_FILE"] = live.Env["AXIOMDB_BACKUP_DIR"], live.Path("master.key")
	return other
}

// on returns a branch with the URLs that lead to it on another server.
func on(server *harness.Server, b harness.Branch) harness.Branch {
	for _, url := range []*string{&b.DatabaseURL, &b.ReadonlyURL, &b.DirectURL} {
		login, rest, _ := strings.Cut(*url, "@")
		_, database, _ := strings.Cut(rest, "/")
		*url = login + "@" + server.DirectAddr + "/" + database
	}
	return b
}

// filesIn returns the checksums of a folder's files, but for the mark, which its owner keeps renewing.
func filesIn(t *testing.T, folder string) map[string][sha256.Size]byte {
	t.Helper()
	files := map[string][sha256.Size]byte{}
	must(t, fs.WalkDir(os.DirFS(folder), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !strings.Contains(path, ownersMark) {
			files[path] = sha256.Sum256(harness.ReadFile(t, filepath.Join(folder, path)))
		}
		return err
	}))
	return files
}

func expectFiles(t *testing.T, folder string, want map[string][sha256.Size]byte) {
	t.Helper()
	if got := filesIn(t, folder); !maps.Equal(got, want) {
		t.Errorf("the store has changed: it holds %q, and held %q", slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
	}
}

func awaitAlert(t *testing.T, server *harness.Server, phrase string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if !slices.ContainsFunc(server.Records("alert"), func(r harness.Record) bool { return strings.Contains(r.Text("message"), phrase) }) {
			return fmt.Errorf("no alert says %q", phrase)
		}
		return nil
	})
}

// expectShutOut tries all that would change a store, and deletes the project. owner is nil if that is stopped.
func expectShutOut(t *testing.T, owner, server *harness.Server, project harness.Project) {
	t.Helper()
	store := server.Env["AXIOMDB_BACKUP_DIR"]
	if owner != nil {
		awaitState(t, owner)
	}
	before := filesIn(t, store)
	awaitAlert(t, server, "no backup can be made or deleted: "+store+" "+notOwner)
	server.AwaitJob(t, server.StartJob(t, http.MethodPost, "/v1/branches/"+project.Main.ID+"/backups", nil), "failed")
	expectWords(t, server.Backups(t, project, "status=failed")[0].Failure, notOwner)
	expectWords(t, fails(t, server, "backup"), notOwner)
	expectWords(t, fails(t, server, "restore", "--keep-catalog"), notOwner)
	server.Call(t, http.MethodDelete, "/v1/projects/"+project.ID, nil).Expect(t, http.StatusOK)
	expectFiles(t, store, before)
}

func startOnNewStore(t *testing.T) (server *harness.Server, store string) {
	t.Helper()
	server, store = harness.New(t, "--sample-interval", "1s"), t.TempDir()
	server.Env["AXIOMDB_BACKUP_DIR"] = store
	server.Start(t)
	return server, store
}

func TestRehearsalChangesNothingAndTakeOverShutsTheOldOwnerOut(t *testing.T) {
	t.Parallel()
	live, store := startOnNewStore(t)
	shop, blog := newProject(t, live, "shop", "real"), newProjectIn(t, live, harness.AllShared, "blog", "real")
	original := live.CreateBackup(t, shop.Main)
	live.CreateBackup(t, blog.Main)
	succeeds(t, live, "backup")
	awaitState(t, live)
	before := filesIn(t, store)
	expectWords(t, fails(t, live, "restore", "--keep-catalog", "--rehearse"), "no rehearsal's")

	var posts atomic.Int32
	webhook := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { posts.Add(1) }))
	defer webhook.Close()
	rehearsal := beside(t, live)
	rehearsal.Env["AXIOMDB_ALERT_WEBHOOK_URL"] = webhook.URL
	rehearsal.Env["AXIOMDB_ALERT_WEBHOOK_SECRET"] = "whsec_" + strings.Repeat("abcd", 11)
	expectWords(t, fails(t, rehearsal, "restore", "--rehearse", "--host-dir", live.HostDir()), "the folder of a real host")
	expectWords(t, succeeds(t, rehearsal, "restore", "--rehearse"), "2 restored")
	rehearsal.Start(t)
	harness.Exec(t, rehearsal.Catalog(t), "INSERT INTO alerts (id, kind, message) VALUES ('alr_a', 'disk.low', 'only a drill')")
	harness.Exec(t, rehearsal.Catalog(t), ageInstallation)
	expectWords(t, get(t, rehearsal, rehearsal.Token(t), "/v1/platform"), "REHEARSAL")
	writeNote(t, on(rehearsal, shop.Main), "rehearsed")
	expectNote(t, rehearsal.RestoreAsBranch(t, rehearsal.CreateBackup(t, shop.Main).ID, "own"), "rehearsed")
	expectNote(t, rehearsal.RestoreAsBranch(t, original.ID, "real"), "real")
	rehearsal.Call(t, http.MethodDelete, "/v1/backups/"+original.ID, nil).Expect(t, http.StatusOK)
	rehearsal.Call(t, http.MethodDelete, "/v1/projects/"+blog.ID, nil).Expect(t, http.StatusOK)
	expectWords(t, fails(t, rehearsal, "backup"), "this is a rehearsal")
	expectWords(t, fails(t, rehearsal, "restore", "--keep-catalog", "--take-over"), "never takes a store over")
	awaitAlert(t, rehearsal, "only a drill")
	expectAnswer(t, rehearsal.SuperuserURL(t, embedded.CatalogDatabase), "SELECT count(*) FROM alerts WHERE next_attempt_at IS NOT NULL", "0")
	rehearsal.Stop(t)
	if posts.Load() > 0 {
		t.Error("the rehearsal has posted to the webhook")
	}
	expectFiles(t, store, before)
	live.CreateBackup(t, blog.Main)

	// The real restore goes into the rehearsal's folder, and is even handed the rehearsal's archives.
	successor := beside(t, live)
	successor.DataDir = rehearsal.DataDir
	must(t, errors.Join(os.RemoveAll(successor.Path("postgres")), os.CopyFS(store, os.DirFS(successor.Path("backups-rehearsal")))))
	expectWords(t, fails(t, successor, "restore", "--take-over"), "a rehearsal has used")
	must(t, os.RemoveAll(successor.HostDir()))
	expectWords(t, succeeds(t, successor, "restore", "--take-over"), "shop/dev/main: from backup "+original.ID, "2 restored")
	successor.Start(t)
	expectNote(t, on(successor, shop.Main), "real")
	expectShutOut(t, successor, live, blog)
	successor.Call(t, http.MethodDelete, "/v1/backups/"+successor.CreateBackup(t, blog.Main).ID, nil).Expect(t, http.StatusOK)

	// And the way back.
	expectWords(t, succeeds(t, live, "restore", "--keep-catalog", "--take-over"), "0 failed")
	live.CreateBackup(t, shop.Main)
	awaitAlert(t, successor, notOwner)
}

func TestStoreStaysWithItsOwnerWhenOthersAreStartedOnIt(t *testing.T) {
	t.Parallel()
	live, store := startOnNewStore(t)
	shop := newProject(t, live, "shop", "real")
	live.CreateBackup(t, shop.Main)
	live.Stop(t)

	// Earlier releases left no mark.
	must(t, os.Remove(filepath.Join(store, ownersMark)))
	fresh := beside(t, live)
	fresh.Start(t)
	expectShutOut(t, nil, fresh, newProject(t, fresh, "shop", "fresh"))
	fresh.Stop(t)

	copied := beside(t, live)
	if output, err := harness.Run("cp", "-a", live.DataDir, copied.DataDir); err != nil {
		t.Fatal(err, output)
	}
	live.Start(t)
	live.CreateBackup(t, shop.Main)
	copied.Start(t)
	expectShutOut(t, live, copied, shop)
	live.CreateBackup(t, shop.Main)
}
