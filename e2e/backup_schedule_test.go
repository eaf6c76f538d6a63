package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"testing"

	"axiomdb/e2e/harness"
)

func TestMainIsBackedUpDailyAndKeepsItsNewestGoodBackup(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project, off := projectWithNote(t, server, "note"), server.CreateProject(t, nil)
	server.CreateBranch(t, project, "child")
	server.Call(t, http.MethodPatch, "/v1/projects/"+off.ID+"/policy", harness.JSON{"backup_interval_hours": 0}).Expect(t, http.StatusOK)
	catalog := server.Catalog(t)
	pass := func(span string) {
		t.Helper()
		harness.Exec(t, catalog, fmt.Sprintf(`
			UPDATE branches SET created_at = created_at - %[1]s;
			UPDATE backups SET created_at = created_at - %[1]s, finished_at = finished_at - %[1]s, expires_at = expires_at - %[1]s`,
			"interval '"+span+"'"))
	}
	const statuses = "SELECT status FROM backups ORDER BY seq"
	expectSteady := func(want ...string) {
		t.Helper()
		awaitTexts(t, server, statuses, want...)
		awaitChores(t, server)
		awaitTexts(t, server, statuses, want...)
	}

	pass("28 minutes")
	expectSteady()
	pass("2 minutes")
	awaitTexts(t, server, statuses, "available")
	awaitTexts(t, server, "SELECT concat_ws(' ', kind, branch_slug, created_by, round(extract(epoch FROM expires_at - created_at) / 3600), 'hours') FROM backups",
		"scheduled main system 168 hours")

	pass("23 hours")
	expectSteady("available")

	mend := breakBackupFolder(t, server)
	pass("7 days 1 hour")
	expectSteady("available", "failed")
	awaitAlert(t, server, project, "backup.failed", "scheduled backup")

	mend()
	pass("10 minutes")
	awaitTexts(t, server, statuses, "deleted", "failed", "available")
	pass("1 day")
	awaitTexts(t, server, statuses, "deleted", "failed", "available", "available")
	pass("6 days")
	awaitTexts(t, server, statuses, "deleted", "deleted", "deleted", "available", "available")
	awaitArchives(t, server, project)
	expectEvents(t, server, project, "BACKUP_CREATED", 5)
	expectEvents(t, server, project, "BACKUP_DELETED", 3)
}

func TestFailedDeletionsOfArchivesAreTakenUpAgain(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project, doomed := server.CreateProject(t, nil), server.CreateProject(t, nil)
	backup := server.CreateBackup(t, project.Main)
	server.CreateBackup(t, doomed.Main)

	mend := breakBackupFolder(t, server)
	server.Call(t, http.MethodDelete, "/v1/backups/"+backup.ID, nil).Expect(t, http.StatusInternalServerError)
	awaitAlert(t, server, project, "backup.failed", "could not be deleted")
	server.Call(t, http.MethodDelete, "/v1/projects/"+doomed.ID, nil).Expect(t, http.StatusInternalServerError)
	awaitAlert(t, server, doomed, "project.failed", "delete backup")

	mend()
	server.Call(t, http.MethodDelete, "/v1/projects/"+doomed.ID, nil).Expect(t, http.StatusOK)
	awaitTexts(t, server, "SELECT status FROM backups", "deleted", "deleted")
	awaitArchives(t, server, project)
	awaitArchives(t, server, doomed)
}

// breakBackupFolder puts a link that leads nowhere but to itself in the folder's place, so that nothing there can be written or deleted.
func breakBackupFolder(t *testing.T, server *harness.Server) (mend func()) {
	folder := server.Path("backups")
	if err := errors.Join(os.Rename(folder, folder+".away"), os.Symlink(folder, folder)); err != nil {
		t.Fatal(err)
	}
	return func() {
		// A link takes the other's place in one step, so the sweep never finds the folder missing.
		if err := errors.Join(os.Symlink(folder+".away", folder+".new"), os.Rename(folder+".new", folder)); err != nil {
			t.Fatal(err)
		}
	}
}

func TestDamagedBackupNeverAgesOutAGoodOne(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project := projectWithNote(t, server, "note")
	good, altered, truncated := server.CreateBackup(t, project.Main), server.CreateBackup(t, project.Main), server.CreateBackup(t, project.Main)
	change := func(key string, edit func([]byte) []byte) {
		path := server.Path("backups/" + key)
		harness.WriteFile(t, path, edit(harness.ReadFile(t, path)))
	}
	flip := func(archive []byte) []byte { archive[17] ^= 1; return archive }
	change(archiveKey(t, server, altered), flip)
	change(archiveKey(t, server, truncated), func(archive []byte) []byte { return archive[1:] })

	// A download finds the one, and the check before the expiry the other.
	_, _ = server.Do(harness.Request{Method: http.MethodGet, Path: "/v1/backups/" + altered.ID + "/download", Token: server.Token(t)})
	awaitAlert(t, server, project, "backup.failed", altered.ID)
	harness.Exec(t, server.Catalog(t), "UPDATE backups SET expires_at = now() WHERE id = $1", good.ID)
	awaitAlert(t, server, project, "backup.failed", truncated.ID)
	const states = "SELECT concat_ws(' ', status, failure IS NULL) FROM backups ORDER BY seq"
	awaitTexts(t, server, states, "available t", "available f", "available f")

	change(archiveKey(t, server, altered), flip)
	server.Call(t, http.MethodPost, "/v1/backups/"+altered.ID+"/restore", harness.JSON{"slug": "mended"}).Expect(t, http.StatusCreated)
	awaitTexts(t, server, states, "deleted t", "available t", "available f")
}

func TestMainThatHasSleptSinceItsBackupGetsNoOtherAndKeepsIt(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project := projectWithNote(t, server, "note")
	server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID, harness.JSON{"sleep_after": "1s"}).Expect(t, http.StatusOK)
	const statuses = "SELECT concat_ws(' ', status, verification) FROM backups ORDER BY seq"
	passAsleep := func(span string) {
		t.Helper()
		server.AwaitServerState(t, project.Main, "sleeping")
		harness.Exec(t, server.Catalog(t), fmt.Sprintf(`
			UPDATE branches SET created_at = created_at - %[1]s, used_at = used_at - %[1]s;
			UPDATE backups SET created_at = created_at - %[1]s, finished_at = finished_at - %[1]s, expires_at = expires_at - %[1]s`,
			"interval '"+span+"'"))
	}
	server.AwaitServerState(t, project.Main, "sleeping")
	const usedAt = "SELECT used_at::text FROM branches"
	used := harness.Value[string](t, server.Catalog(t), usedAt)
	passAsleep("1 hour")
	awaitTexts(t, server, statuses, "available full")
	server.AwaitServerState(t, project.Main, "sleeping")
	awaitTexts(t, server, usedAt, used) // The host has told it again, and the backup has not moved it.

	harness.Exec(t, server.Catalog(t), "UPDATE branches SET used_at = used_at - interval '1 hour'")
	passAsleep("30 days")
	awaitChores(t, server)
	awaitTexts(t, server, statuses, "available full")
	awaitTexts(t, server, "SELECT message FROM alerts WHERE kind = 'backup.failed'")

	writeNote(t, project.Main, "changed")
	awaitTexts(t, server, statuses, "deleted full", "available full")
}

// awaitChores returns once they have seen the catalog as it is. They come round as often as samples are taken.
func awaitChores(t *testing.T, server *harness.Server) {
	t.Helper()
	catalog := server.Catalog(t)
	for range 3 {
		last := harness.Value[string](t, catalog, "SELECT started_at::text FROM sampling_clock")
		awaitTexts(t, server, "SELECT '' FROM sampling_clock WHERE started_at = '"+last+"'")
	}
}
