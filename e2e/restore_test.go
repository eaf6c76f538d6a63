package e2e

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"axiomdb/e2e/harness"
)

func TestRestoreInPlaceLosesNoAcknowledgedCommit(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.JSON{"pool_mode": "transaction"})
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE t (n bigint)")
	backup := server.CreateBackup(t, project.Main)

	var next atomic.Int64
	var mu sync.Mutex
	var acknowledged []int64
	ctx, stop := context.WithTimeout(t.Context(), harness.Timeout)
	var writers sync.WaitGroup
	defer writers.Wait()
	defer stop()
	for _, url := range slices.Repeat([]string{project.Main.DatabaseURL, project.Main.DirectURL}, 2) {
		writers.Go(func() {
			insertNumbers(ctx, url, &next, func(n int64) {
				mu.Lock()
				defer mu.Unlock()
				acknowledged = append(acknowledged, n)
			})
		})
	}
	awaitCommits := func() {
		goal := next.Load() + 50
		harness.Eventually(t, func() error {
			mu.Lock()
			defer mu.Unlock()
			if len(acknowledged) == 0 || slices.Max(acknowledged) < goal {
				return fmt.Errorf("no commit after number %d", goal)
			}
			return nil
		})
	}
	awaitCommits()
	var restored struct {
		PreviousBackupID string `json:"previous_backup_id"`
	}
	request := harness.JSON{"branch_id": project.Main.ID, "confirm": "main"}
	server.Call(t, http.MethodPost, "/v1/backups/"+backup.ID+"/restore", request).Expect(t, http.StatusOK).Decode(t, &restored)
	awaitCommits()
	stop()
	writers.Wait()

	const numbers = "SELECT ARRAY(SELECT n FROM t)"
	inOld := harness.Value[[]int64](t, server.OpenDownload(t, restored.PreviousBackupID), numbers)
	inNew := harness.Value[[]int64](t, harness.Connect(t, project.Main.DirectURL), numbers)
	if len(inOld) == 0 || len(inNew) == 0 {
		t.Fatalf("%d rows in the old content and %d in the new", len(inOld), len(inNew))
	}
	places := map[int64]int{}
	for _, n := range slices.Concat(inOld, inNew) {
		places[n]++
	}
	for _, n := range acknowledged {
		if places[n] != 1 {
			t.Fatalf("commit %d is in %d places", n, places[n])
		}
	}
}

func TestDamagedBackupIsRefusedBeforeAnythingChanges(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := projectWithNote(t, server, "then")
	checkDamageIsRefused(t, server, project, func(key string, change func([]byte) []byte) {
		path := server.Path("backups/" + key)
		harness.WriteFile(t, path, change(harness.ReadFile(t, path)))
	})

	lost := server.CreateBackup(t, project.Main)
	if err := os.Remove(server.Path("backups/" + archiveKey(t, server, lost))); err != nil {
		t.Fatal(err)
	}
	if job := server.AwaitJob(t, server.StartRestore(t, lost.ID, project.Main), "failed"); !strings.Contains(job.Failure, "missing") {
		t.Error(job.Failure)
	}
	server.Call(t, http.MethodDelete, "/v1/backups/"+lost.ID, nil).Expect(t, http.StatusOK)
}

// checkDamageIsRefused leaves main's note as "now". change alters an archive behind the platform's back.
func checkDamageIsRefused(t *testing.T, server *harness.Server, project harness.Project, change func(key string, change func([]byte) []byte)) {
	damages := map[string]func([]byte) []byte{
		"truncated": func(archive []byte) []byte { return archive[:len(archive)-10] },
		// A change in the header's date is one that pg_restore would not notice.
		"altered": func(archive []byte) []byte { archive[17] ^= 1; return archive },
	}
	for slug, damage := range damages {
		writeNote(t, project.Main, "then")
		backup := server.CreateBackup(t, project.Main)
		change(archiveKey(t, server, backup), damage)
		client := harness.Connect(t, project.Main.DatabaseURL)
		harness.Exec(t, client, "UPDATE notes SET note = 'now'")

		path := "/v1/backups/" + backup.ID
		for _, id := range []string{server.StartRestore(t, backup.ID, project.Main), server.StartJob(t, http.MethodPost, path+"/restore", harness.JSON{"slug": slug})} {
			if job := server.AwaitJob(t, id, "failed"); !strings.Contains(job.Failure, "truncated or altered") {
				t.Errorf("%s: %s", slug, job.Failure)
			}
		}
		if response, err := server.Do(harness.Request{Method: http.MethodGet, Path: path + "/download", Token: server.Token(t)}); err == nil && response.Status == http.StatusOK {
			t.Errorf("%s: the download went through", slug)
		}
		if note := harness.Value[string](t, client, readNote); note != "now" {
			t.Errorf("%s: main holds %q", slug, note)
		}
		awaitTexts(t, server, "SELECT datname::text FROM pg_database WHERE datname = '"+project.Main.Database+"_br_"+slug+"'")
	}
	awaitAlert(t, server, project, "branch.failed", "truncated or altered")
	expectEvents(t, server, project, "BRANCH_RESTORE_FAILED", len(damages))
}
