package recovery

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"axiomdb/e2e/harness"
	"axiomdb/internal/store/s3test"
)

func newProjectWithHistory(t *testing.T, server *harness.Server, appKey, note string) harness.Project {
	t.Helper()
	return withNote(t, server.CreateProject(t, harness.JSON{"app_key": appKey}), note)
}

// checkArchived returns the branch's archived_until, and an error unless that is after a moment.
func checkArchived(t *testing.T, server *harness.Server, branch harness.Branch, moment time.Time) (time.Time, error) {
	t.Helper()
	var history struct {
		ArchivedUntil time.Time `json:"archived_until"`
	}
	server.Call(t, http.MethodGet, "/v1/branches/"+branch.ID+"/history", nil).Expect(t, http.StatusOK).Decode(t, &history)
	if !history.ArchivedUntil.After(moment) {
		return history.ArchivedUntil, fmt.Errorf("the history is archived until %s, and not past %s", history.ArchivedUntil, moment)
	}
	return history.ArchivedUntil, nil
}

// archiveNote writes a note, and waits until the store has it. It ends the WAL's files, so that none waits to be filled.
func archiveNote(t *testing.T, server *harness.Server, branch harness.Branch, note string) {
	t.Helper()
	writeNote(t, branch, note)
	written, superuser := time.Now(), server.SuperuserOn(t, branch)
	defer superuser.Close(t.Context())
	harness.Eventually(t, func() error {
		harness.Exec(t, superuser, "SELECT pg_switch_wal()")
		_, err := checkArchived(t, server, branch, written)
		return err
	})
}

func branchAt(t *testing.T, server *harness.Server, project harness.Project, slug string, moment time.Time) harness.Branch {
	t.Helper()
	return server.CopyBranch(t, project, harness.JSON{"slug": slug, "copy": "data", "at": moment})
}

// commitUntilCutOff commits the numbers from 1 on. wait returns when each was acknowledged.
func commitUntilCutOff(t *testing.T, branch harness.Branch) (wait func() []time.Time) {
	conn := harness.Connect(t, branch.DatabaseURL)
	var acknowledged []time.Time
	var writer sync.WaitGroup
	writer.Go(func() {
		for range time.Tick(10 * time.Millisecond) {
			if _, err := conn.Exec(t.Context(), "INSERT INTO commits VALUES ($1)", len(acknowledged)+1); err != nil {
				return
			}
			acknowledged = append(acknowledged, time.Now())
		}
	})
	t.Cleanup(writer.Wait)
	return func() []time.Time { writer.Wait(); return acknowledged }
}

func TestTheDataFolderIsLostUnderLoad(t *testing.T) {
	t.Parallel()
	bucket, server := s3test.Start(t), harness.New(t)
	server.UseBucket(bucket.Bucket)
	server.Start(t)
	shop := newProjectWithHistory(t, server, "shop", "right")
	harness.Psql(t, shop.Main.DirectURL, "CREATE TABLE commits (n int PRIMARY KEY); ALTER ROLE current_user SET lock_timeout = '66s'")
	right := time.Now()
	writeNote(t, shop.Main, "wrong")
	wrong := time.Now()
	server.Call(t, http.MethodPost, "/v1/branches/"+shop.Main.ID+"/rewind", harness.JSON{"at": right, "confirm": "main"}).Expect(t, http.StatusOK)
	expectNote(t, shop.Main, "right")

	var kept, revoked struct{ ID, Token string }
	for _, token := range []any{&kept, &revoked} {
		server.Call(t, http.MethodPost, "/v1/tokens", harness.JSON{"name": "ci", "project_id": shop.ID, "role": "viewer"}).Expect(t, http.StatusCreated).Decode(t, token)
	}
	awaitState(t, server)
	server.Call(t, http.MethodDelete, "/v1/tokens/"+revoked.ID, nil).Expect(t, http.StatusOK)
	revokedAt := time.Now()
	wait := commitUntilCutOff(t, shop.Main)
	var promised time.Time
	harness.Eventually(t, func() (err error) {
		promised, err = checkArchived(t, server, shop.Main, revokedAt.Add(10*time.Second))
		return err
	})

	key := harness.ReadFile(t, server.Path("master.key"))
	postmasters := []int{server.PostmasterPID(t), harness.PostmasterIn(t, server.ServerDir(t, shop.Main))}
	server.Kill(t)
	if lag := time.Since(promised); lag > time.Minute {
		t.Errorf("the store was %s behind", lag)
	}
	for _, pid := range postmasters {
		if process, err := os.FindProcess(pid); err == nil {
			_ = process.Kill() // It may have ended with its parent.
		}
	}
	harness.Eventually(t, func() error { return os.RemoveAll(server.DataDir) })
	acknowledged := wait()
	owed, _ := slices.BinarySearchFunc(acknowledged, promised, time.Time.Compare)
	if owed == 0 {
		t.Fatal("no commit was acknowledged before archived_until")
	}

	server.DataDir = t.TempDir()
	harness.WriteFile(t, server.Path("master.key"), key)
	expectWords(t, succeeds(t, server, "restore", "--take-over"), "shop/dev/main: from its history, up to ", "1 restored from history")
	server.Start(t)
	expectNote(t, shop.Main, "right")
	var count, last int
	must(t, harness.Connect(t, shop.Main.ReadonlyURL).QueryRow(t.Context(), "SELECT count(*), coalesce(max(n), 0) FROM commits").Scan(&count, &last))
	if count != last || last < owed || last > len(acknowledged)+1 {
		t.Errorf("%d commits are back, up to number %d. Of the %d that were acknowledged, the store had promised %d", count, last, len(acknowledged), owed)
	}
	expectAnswer(t, shop.Main.DirectURL, "SHOW lock_timeout", "66s")
	expectStatus(t, server, kept.Token, "/v1/projects/"+shop.ID, http.StatusOK)
	expectStatus(t, server, revoked.Token, "/v1/projects/"+shop.ID, http.StatusUnauthorized)

	// The history from before the disaster is there, with what the rewind has left behind, and it goes on.
	expectNote(t, branchAt(t, server, shop, "wrong", wrong), "wrong")
	archiveNote(t, server, shop.Main, "after")
	after := time.Now()
	writeNote(t, shop.Main, "last")
	expectNote(t, branchAt(t, server, shop, "after", after), "after")
}

func TestDamagedHistoryNeedsAllowLoss(t *testing.T) {
	t.Parallel()
	live, store := startOnNewStore(t)
	shop, blog := newProjectWithHistory(t, live, "shop", "new"), newProjectWithHistory(t, live, "blog", "new")
	for range 2 { // A history that is cut short ends up to a few seconds before the damaged file.
		archiveNote(t, live, shop.Main, "before the damage")
	}
	damaged := map[string]string{}
	for note, branch := range map[string]harness.Branch{"damaged": shop.Main, "dumped": blog.Main} {
		writeNote(t, branch, note)
		damaged[branch.ID] = harness.Psql(t, live.SuperuserURLOn(t, branch), "SELECT pg_walfile_name(pg_switch_wal())")
	}
	dump := live.CreateBackup(t, blog.Main)
	writeNote(t, blog.Main, "newest") // Stopping stores these.
	writeNote(t, shop.Main, "newest")
	live.CreateBranch(t, shop, "bare")
	expectWords(t, succeeds(t, live, "backup"), "(--branches backs all up): shop/dev/bare")
	live.Stop(t)

	whole := map[string][]byte{}
	for branchID, name := range damaged {
		path := onlyFile(t, filepath.Join(store, "history", branchID), "*/"+name+".zst")
		whole[path] = harness.ReadFile(t, path)
		harness.WriteFile(t, path, whole[path][1:])
	}
	before, rehearsal := filesIn(t, store), beside(t, live)
	expectWords(t, fails(t, rehearsal, "restore", "--rehearse"), "shop/dev/main: FAILED", "blog/dev/main: FAILED", damaged[shop.Main.ID], "--allow-loss")
	expectWords(t, succeeds(t, rehearsal, "restore", "--rehearse", "--allow-loss"), "shop/dev/main: from its history, up to", "blog/dev/main: from backup "+dump.ID)
	rehearsal.Start(t)
	expectNote(t, on(rehearsal, shop.Main), "before the damage")
	expectNote(t, on(rehearsal, blog.Main), "dumped")
	archiveNote(t, rehearsal, on(rehearsal, shop.Main), "rehearsed")
	rehearsal.Call(t, http.MethodDelete, "/v1/projects/"+blog.ID, nil).Expect(t, http.StatusOK)
	rehearsal.Stop(t)
	expectFiles(t, store, before)

	// Only the host is lost. The operator first finds the history, and then whole copies of the damaged files.
	replace := []string{"restore", "--keep-catalog", "--replace-host", "default"}
	must(t, errors.Join(os.RemoveAll(live.HostDir()), os.Rename(filepath.Join(store, "history"), live.Path("aside"))))
	expectWords(t, fails(t, live, replace...), "blog/dev/main: FAILED", "the stores lack its history")
	must(t, os.Rename(live.Path("aside"), filepath.Join(store, "history")))
	expectWords(t, fails(t, live, replace...), damaged[shop.Main.ID])
	for path, content := range whole {
		harness.WriteFile(t, path, content)
	}
	expectWords(t, succeeds(t, live, replace...), "2 restored from history")
	live.Start(t)
	expectNote(t, shop.Main, "newest")
	expectNote(t, blog.Main, "newest")
}
