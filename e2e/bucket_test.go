package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/store"
	"axiomdb/internal/store/s3test"
)

const sharedDiskWarning = "backups share a disk"

func TestBackupsInABucket(t *testing.T) {
	t.Parallel()
	bucket := s3test.Start(t)
	server := harness.Start(t)
	project := projectWithNote(t, server, "local")
	local := server.CreateBackup(t, project.Main)

	// The start after a kill resumes the backup, and takes up the upload that the kill has left open.
	server.UseBucket(bucket.Bucket)
	server.Restart(t)
	writeNote(t, project.Main, "remote")
	lockNotes(t, project.Main)
	job := server.StartJob(t, http.MethodPost, "/v1/branches/"+project.Main.ID+"/backups", nil)
	remote := server.Backups(t, project, "status=creating")[0]
	server.AwaitStep(t, job, "backup")
	key := archiveKey(t, server, remote)
	awaitKeys(t, bucket, key+" (unfinished)")
	server.Kill(t)
	server.Start(t)
	server.AwaitJob(t, job, "succeeded")
	awaitKeys(t, bucket, key, recordOf(key))
	if warnings := server.Records(sharedDiskWarning); len(warnings) != 1 {
		t.Errorf("%d warnings of a shared disk, want one, from the start without a bucket", len(warnings))
	}

	for id, want := range map[string]string{local.ID: "local", remote.ID: "remote"} {
		if note := harness.Value[string](t, server.OpenDownload(t, id), readNote); note != want {
			t.Errorf("the download holds %q, want %q", note, want)
		}
		expectAnswer(t, server.RestoreAsBranch(t, id, want).DatabaseURL, readNote, want)
	}
	checkDamageIsRefused(t, server, project, func(key string, change func([]byte) []byte) { bucket.Change(t, key, change) })
	server.AwaitJob(t, server.StartRestore(t, remote.ID, project.Main), "succeeded")
	expectAnswer(t, project.Main.DatabaseURL, readNote, "remote")
	before := server.Backups(t, project, "kind=before_restore")[0]
	expectAnswer(t, server.RestoreAsBranch(t, before.ID, "before").DatabaseURL, readNote, "now")

	server.Call(t, http.MethodDelete, "/v1/backups/"+remote.ID, nil).Expect(t, http.StatusOK)
	if keys := archivesIn(t, bucket); len(keys) != 2*3 || slices.Contains(keys, key) || slices.Contains(keys, recordOf(key)) {
		t.Errorf("after deleting %s, the bucket holds %q", key, keys)
	}
	server.Call(t, http.MethodDelete, "/v1/projects/"+project.ID, nil).Expect(t, http.StatusOK)
	awaitKeys(t, bucket)
	harness.Eventually(t, func() error {
		if keys := bucket.Keys(t); slices.ContainsFunc(keys, isOfHistory) {
			return fmt.Errorf("the deleted project's history stays: %q", keys)
		}
		return nil
	})
	awaitTexts(t, server, "SELECT id FROM backups WHERE status <> 'deleted' OR needs_cleanup")
	awaitArchives(t, server, project)
}

func TestUnreachableBucketFailsBackupsAndHarmsNothing(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project, doomed := projectWithNoteIn(t, server, harness.AllShared, "then"), projectWithNoteIn(t, server, harness.AllShared, "then")
	backup, doomedBackup := server.CreateBackup(t, project.Main), server.CreateBackup(t, doomed.Main)
	writeNote(t, project.Main, "now")

	silent := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	t.Cleanup(func() {
		silent.CloseClientConnections()
		silent.Close()
	})
	server.UseBucket(store.Bucket{URL: silent.URL + "/backups", Region: "test", AccessKey: "access", SecretKey: "the-buckets-secret"})
	server.Env["AXIOMDB_BACKUP_S3_TIMEOUT"] = "1s"
	server.Restart(t)
	manual := server.StartJob(t, http.MethodPost, "/v1/branches/"+project.Main.ID+"/backups", nil)
	doomedRestore := server.StartRestore(t, doomedBackup.ID, doomed.Main)
	server.AwaitJob(t, manual, "failed")
	awaitAlert(t, server, project, "backup.failed", "manual backup")
	expectAnswer(t, project.Main.DatabaseURL, readNote, "now")

	// A restore succeeds all the same, and the old content waits in the cluster.
	job := server.AwaitJob(t, server.StartRestore(t, backup.ID, project.Main), "succeeded")
	if len(job.Warnings) != 1 || !strings.Contains(job.Warnings[0], "could not be backed up") {
		t.Errorf("the restore warns of %q", job.Warnings)
	}
	awaitAlert(t, server, project, "backup.failed", "before_restore backup")
	expectAnswer(t, project.Main.DatabaseURL, readNote, "then")
	expectEvents(t, server, project, "BACKUP_FAILED", 2)
	server.AwaitJob(t, doomedRestore, "succeeded")
	const countHidden = "SELECT count(*)::text FROM (" + hiddenDatabases + ") d"
	awaitTexts(t, server, countHidden, "2")
	server.Call(t, http.MethodDelete, "/v1/projects/"+doomed.ID, nil).Expect(t, http.StatusOK)
	awaitTexts(t, server, countHidden, "1")

	server.UseBucket(store.Bucket{})
	delete(server.Env, "AXIOMDB_BACKUP_S3_TIMEOUT")
	server.Restart(t)
	harness.Exec(t, server.Catalog(t), "UPDATE backups SET finished_at = finished_at - interval '10 minutes'")
	awaitTexts(t, server, hiddenDatabases)
	before := server.Backups(t, project, "kind=before_restore&status=available")[0]
	expectAnswer(t, server.RestoreAsBranch(t, before.ID, "before").DatabaseURL, readNote, "now")
}

// archivesIn leaves out the catalog's own files.
func archivesIn(t *testing.T, bucket *s3test.Server) []string {
	return slices.DeleteFunc(bucket.Keys(t), func(key string) bool { return strings.HasPrefix(key, "catalog.") || isOfHistory(key) })
}

func isOfHistory(key string) bool { return strings.HasPrefix(key, "history/") }

func awaitKeys(t *testing.T, bucket *s3test.Server, want ...string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if got := archivesIn(t, bucket); !slices.Equal(got, want) {
			return fmt.Errorf("the bucket holds %q, want %q", got, want)
		}
		return nil
	})
}
