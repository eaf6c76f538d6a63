package recovery

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/postmaster"
)

// newHost returns a worker that has not started, with an empty folder for servers.
func newHost(t *testing.T, site *harness.Site) *harness.Server {
	worker := site.Worker(t)
	worker.Env["AXIOMDB_HOST_DIR"], worker.Env["AXIOMDB_HOST_ADDRESS"] = t.TempDir(), "127.0.0.1:0"
	return worker
}

// serversIn counts the folders of a host's servers, and those of them that may be running.
func serversIn(t *testing.T, host *harness.Server) (all, running int) {
	t.Helper()
	dirs, err := filepath.Glob(filepath.Join(host.HostDir(), "servers", "*", "*", "data"))
	must(t, err)
	for _, dir := range dirs {
		if postmaster.MayBeRunning(filepath.Dir(dir)) {
			running++
		}
	}
	return len(dirs), running
}

func TestLosingAHostAndThenTheCatalog(t *testing.T) {
	t.Parallel()
	site := harness.StartSite(t)
	gateway := site.Gateway(t)
	gateway.Start(t)
	site.IssueURLsFor(gateway.DirectAddr, gateway.PooledAddr)
	control, old, successor := site.Control(t), newHost(t, site), newHost(t, site)
	harness.StartAll(t, control, old)
	shop := newProjectIn(t, control, harness.AllDedicated, "shop", "then")
	child := control.CopyBranch(t, shop, harness.JSON{"slug": "child", "copy": "data"})
	succeeds(t, old, "backup", "--branches")
	writeNote(t, shop.Main, "only on the old host")
	catalog := harness.Connect(t, site.Postgres.URL(embedded.CatalogDatabase))
	name := harness.Value[string](t, catalog, "SELECT name FROM hosts")

	// The old host is still running when its successor takes over.
	replace := []string{"restore", "--keep-catalog", "--replace-host", name}
	expectWords(t, fails(t, successor, "restore", "--keep-catalog"), "say with --replace-host", name)
	expectWords(t, fails(t, successor, "restore", "--keep-catalog", "--replace-host", "mistyped"), "has no host")
	expectWords(t, fails(t, successor, replace...), "is not lost", "--even-if-running")
	expectNote(t, shop.Main, "only on the old host")
	expectWords(t, succeeds(t, successor, append(replace, "--even-if-running")...), "2 restored from backups")
	if all, running := serversIn(t, successor); all != 2 || running != 0 {
		t.Errorf("the restore has left %d servers, of which %d run", all, running)
	}
	job := control.StartJob(t, http.MethodPost, "/v1/projects/"+shop.ID+"/branches", harness.JSON{"slug": "later"})
	harness.Eventually(t, func() error {
		if _, running := serversIn(t, old); running > 0 || !strings.Contains(old.Logs(), "restored into another folder") {
			return errors.New("the old host goes on")
		}
		return nil
	})
	if attempts := harness.Value[int](t, catalog, "SELECT attempts FROM jobs WHERE id = $1", job); attempts > 0 {
		t.Error("the old host has taken a job")
	}
	successor.Start(t)
	control.AwaitJob(t, job, "succeeded")
	expectNote(t, shop.Main, "then")
	expectNote(t, child, "then")
	old.Stop(t)
	expectWords(t, fmt.Sprint(old.TryStart()), "restored into another folder")
	expectWords(t, fails(t, old, "restore", "--keep-catalog"), "may be out of date")

	var developer struct{ Token string }
	control.Call(t, http.MethodPost, "/v1/tokens", harness.JSON{"name": "dev", "project_id": shop.ID, "role": "developer"}).Expect(t, http.StatusCreated).Decode(t, &developer)
	askAsDeveloper := func(branch harness.Branch) harness.Response {
		response, err := control.Do(harness.Request{Method: http.MethodGet, Path: "/v1/branches/" + branch.ID + "/credentials", Token: developer.Token})
		must(t, err)
		return response
	}
	refilled, untouched := control.CreateBranch(t, shop, "refilled"), control.CreateBranch(t, shop, "untouched")
	var developers harness.Branch
	askAsDeveloper(refilled).Expect(t, http.StatusOK).Decode(t, &developers)

	// None of this is in the backup that the restore will name.
	succeeds(t, successor, "backup")
	control.Call(t, http.MethodPost, "/v1/branches/"+refilled.ID+"/reset", harness.JSON{"copy": "data"}).Expect(t, http.StatusOK)
	writeNote(t, shop.Main, "survives")
	control.Call(t, http.MethodPatch, "/v1/branches/"+child.ID, harness.JSON{"slug": "renamed"}).Expect(t, http.StatusOK)
	young := successor.ServerDir(t, control.CreateBranch(t, shop, "young"))

	// A rehearsal has the real key, and must not find the real host.
	rehearsal := harness.New(t)
	for _, setting := range []string{"AXIOMDB_BACKUP_DIR", "AXIOMDB_MASTER_KEY_FILE"} {
		rehearsal.Env[setting] = site.Env[setting]
	}
	expectWords(t, succeeds(t, rehearsal, "restore", "--rehearse", "--cluster", "default=embedded"), "no part of this rehearsal")
	rehearsal.Start(t)
	if _, err := harness.TryConnect(t, on(rehearsal, shop.Main).DirectURL); err == nil {
		t.Error("the rehearsal leads to the real main")
	}
	rehearsal.Stop(t)

	// The catalog is restored on another machine, and the host's folder adopted on its own.
	programs := []*harness.Server{gateway, control, successor}
	harness.Exec(t, catalog, "CREATE DATABASE second")
	for _, program := range programs {
		program.Stop(t)
		program.Env["AXIOMDB_CATALOG_URL"] = site.Postgres.URL("second")
	}
	expectWords(t, succeeds(t, control, "restore", "--take-over", newestBackup(t, site.Env["AXIOMDB_BACKUP_DIR"])), "5 branches are NOT RESTORED")
	expectWords(t, succeeds(t, successor, "restore", "--keep-catalog"),
		"0 restored from backups, 0 empty, 5 found", "earlier name again", "counts as real", filepath.Base(filepath.Dir(young)))
	harness.StartAll(t, programs...)
	expectNote(t, shop.Main, "survives")
	expectNote(t, child, "then")
	askAsDeveloper(untouched).Expect(t, http.StatusOK)
	askAsDeveloper(refilled).Expect(t, http.StatusForbidden)
	expectNote(t, refilled, "then")
	if _, err := harness.TryConnect(t, developers.DirectURL); err == nil {
		t.Error("a developer's password opens real rows")
	}
	if !postmaster.Exists(young) {
		t.Error("the folder of a branch that the catalog lacks is gone")
	}
}

// This follows "Dedicated branches on a newer PostgreSQL" in docs/operating/recovery.md.
func TestDedicatedBranchesMoveToANewerVersion(t *testing.T) {
	t.Parallel()
	newer := pgtest.Tools18(t)
	server := harness.Start(t)
	shop := newProjectWithHistory(t, server, "shop", "early")
	server.CreateBackup(t, shop.Main)
	archiveNote(t, server, shop.Main, "main")
	child := server.CopyBranch(t, shop, harness.JSON{"slug": "child", "copy": "data"})
	server.Stop(t)
	server.Env["PATH"] = os.Getenv("PATH") + ":" + newer.Dir
	move := []string{"restore", "--keep-catalog", "--replace-host", "default", "--postgres-version", "18"}

	// Without a new backup, the move would lose what only the history has.
	must(t, os.Rename(server.HostDir(), server.Path("host.old")))
	expectWords(t, fails(t, server, move...), "shop/dev/main: its history", "is newer than any backup", "--allow-loss")
	must(t, errors.Join(os.RemoveAll(server.HostDir()), os.Rename(server.Path("host.old"), server.HostDir())))
	succeeds(t, server, move[:4]...)

	succeeds(t, server, "backup", "--branches")
	must(t, os.Rename(server.HostDir(), server.Path("host.old")))

	expectWords(t, fails(t, server, "serve"), "--replace-host default")
	expectWords(t, fails(t, server, "restore", "--keep-catalog"), "--replace-host default")
	expectWords(t, succeeds(t, server, move...), "2 restored from backups")
	server.Start(t)
	for _, branch := range []harness.Branch{shop.Main, child} {
		expectAnswer(t, branch.ReadonlyURL, "SELECT note, current_setting('server_version_num')::int / 10000 FROM notes", "main|18")
	}

	// And the way back.
	server.Stop(t)
	must(t, errors.Join(os.RemoveAll(server.HostDir()), os.Rename(server.Path("host.old"), server.HostDir())))
	expectWords(t, succeeds(t, server, "restore", "--keep-catalog", "--replace-host", "default"), "2 found")
	server.Start(t)
	var shown struct {
		Version int `json:"postgres_version"`
	}
	server.Call(t, http.MethodGet, "/v1/projects/"+shop.ID, nil).Expect(t, http.StatusOK).Decode(t, &shown)
	expectAnswer(t, shop.Main.ReadonlyURL, "SELECT current_setting('server_version_num')::int / 10000", fmt.Sprint(shown.Version))
}
