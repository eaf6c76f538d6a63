package e2e

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func TestDataBranchUnderWriteLoadBalances(t *testing.T) {
	t.Parallel()
	harness.OnLayouts(t, func(t *testing.T, layout harness.Layout) {
		server := harness.Shared(t)
		project := server.CreateProject(t, layout.With(nil))
		harness.Pgbench(t, project.Main.DirectURL, "-i", "-q")
		source := harness.Connect(t, project.Main.DirectURL)
		awaitTransfers := func() (count int) {
			const history = "SELECT count(*) FROM pgbench_history"
			goal := harness.Value[int](t, source, history) + 20
			harness.Eventually(t, func() error {
				if count = harness.Value[int](t, source, history); count < goal {
					return fmt.Errorf("%d transfers, want %d", count, goal)
				}
				return nil
			})
			return count
		}

		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		var complaints strings.Builder
		load := harness.Command(ctx, "", nil, harness.Tools(t).Path("pgbench"), "-n", "-c", "4", "-R", "200", "-T", "90", project.Main.DatabaseURL)
		load.Stderr = &complaints
		if err := load.Start(); err != nil {
			t.Fatal(err)
		}
		before := awaitTransfers()
		branch := server.CopyBranch(t, project, harness.JSON{"slug": "rehearsal", "copy": "data"})
		after := awaitTransfers()
		stop()
		if _ = load.Wait(); complaints.Len() > 0 || load.ProcessState.Exited() {
			t.Errorf("pgbench ended with %s: %s", load.ProcessState, &complaints)
		}

		expectAnswer(t, branch.ReadonlyURL, fmt.Sprintf(`
		SELECT sum(delta) = ALL (ARRAY[(SELECT sum(abalance) FROM pgbench_accounts), (SELECT sum(tbalance) FROM pgbench_tellers),
		                               (SELECT sum(bbalance) FROM pgbench_branches)]),
		       count(*) BETWEEN %d AND %d, (SELECT count(*) FROM pgbench_accounts)
		FROM pgbench_history`, before, after), "t|t|100000")
	})
}

func TestResetKeepsTheBranchAndReplacesItsContent(t *testing.T) {
	t.Parallel()
	harness.OnLayouts(t, func(t *testing.T, layout harness.Layout) {
		server := harness.Shared(t)
		project := projectWithNoteIn(t, server, layout, "first")
		branch := server.CopyBranch(t, project, harness.JSON{"slug": "work", "copy": "data"})
		path := "/v1/branches/" + branch.ID
		harness.Psql(t, branch.DirectURL, "CREATE TABLE ballast AS SELECT generate_series(1, 200000)")
		storage := func() int64 {
			var sample struct {
				Metrics struct {
					Bytes int64 `json:"storage_bytes"`
				}
			}
			server.Call(t, http.MethodGet, path+"/metrics", nil).Expect(t, http.StatusOK).Decode(t, &sample)
			return sample.Metrics.Bytes
		}
		loaded := storage()
		writeNote(t, project.Main, "second")

		server.Call(t, http.MethodPost, path+"/reset", nil).Expect(t, http.StatusOK)
		for _, url := range []string{branch.DirectURL, branch.DatabaseURL, branch.ReadonlyURL} {
			expectAnswer(t, url, "SELECT note, to_regclass('ballast') IS NULL FROM notes", "second|t")
		}
		var now harness.Branch
		server.Call(t, http.MethodGet, path+"/credentials", nil).Expect(t, http.StatusOK).Decode(t, &now)
		if now.ID != branch.ID || now.DirectURL != branch.DirectURL || now.DatabaseURL != branch.DatabaseURL || now.ReadonlyURL != branch.ReadonlyURL {
			t.Errorf("the credentials went from %+v to %+v", branch, now)
		}
		if size := storage(); size > 12<<20 {
			t.Errorf("the branch counts as %d bytes, and as %d before its reset", size, loaded)
		}

		server.Call(t, http.MethodPost, path+"/reset", harness.JSON{"copy": "schema"}).Expect(t, http.StatusOK)
		expectAnswer(t, branch.DatabaseURL, "SELECT count(*) FROM notes", "0")
	})
}

func TestFailedResetKeepsTheOldContent(t *testing.T) {
	t.Parallel()
	harness.OnLayouts(t, func(t *testing.T, layout harness.Layout) {
		server := harness.Shared(t)
		project := projectWithNoteIn(t, server, layout, "mine")
		branch := server.CopyBranch(t, project, harness.JSON{"slug": "work", "copy": "data"})
		client := harness.Connect(t, branch.DatabaseURL)
		// The source's rows load nowhere else, and its session rules out a copy of its files.
		harness.Exec(t, harness.Connect(t, project.Main.DirectURL),
			`CREATE FUNCTION at_home() RETURNS int IMMUTABLE LANGUAGE sql AS $$SELECT 1 / (current_database() = '`+project.Main.Database+`')::int$$;
		ALTER TABLE notes ADD home int GENERATED ALWAYS AS (at_home()) STORED`)

		server.AwaitJob(t, server.StartJob(t, http.MethodPost, "/v1/branches/"+branch.ID+"/reset", nil), "failed")
		if note := harness.Value[string](t, client, readNote); note != "mine" {
			t.Errorf("the branch holds %q", note)
		}
		awaitAlert(t, server, project, "branch.failed", "keeps its content")
		expectEvents(t, server, project, "BRANCH_RESET_FAILED", 1)
		awaitTexts(t, server, hiddenDatabases+" AND strpos(datname, '"+branch.ID+"') > 0")
	}, harness.AllShared, harness.SharedMain)
}

func TestChangesToASourceWaitForItsCopies(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := projectWithNoteIn(t, server, harness.AllShared, "main")
	source := server.CopyBranch(t, project, harness.JSON{"slug": "source", "copy": "data"})
	child := server.CopyBranch(t, project, harness.JSON{"slug": "child", "copy": "data", "source_branch_id": source.ID})
	writeNote(t, source, "source")

	unlock := lockNotes(t, source)
	jobs := []string{server.StartJob(t, http.MethodPost, "/v1/branches/"+child.ID+"/reset", nil)}
	server.AwaitStep(t, jobs[0], "dump")
	jobs = append(jobs,
		server.StartJob(t, http.MethodPost, "/v1/branches/"+source.ID+"/backups", nil),
		server.StartJob(t, http.MethodPost, "/v1/branches/"+source.ID+"/reset", nil))
	unlock()
	for _, job := range jobs {
		server.AwaitJob(t, job, "succeeded")
	}
	expectAnswer(t, child.DatabaseURL, readNote, "source")
	expectAnswer(t, source.DatabaseURL, readNote, "main")

	server.Call(t, http.MethodDelete, "/v1/branches/"+source.ID, nil).Expect(t, http.StatusOK)
	expectAnswer(t, server.RestoreAsBranch(t, server.Backups(t, project, "")[0].ID, "back").DatabaseURL, readNote, "source")
}

func TestLongJobsLeaveRoomAndGiveWayToDeletion(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	var projects []harness.Project
	for range 3 { // A lock holds up only a copy that streams.
		projects = append(projects, projectWithNoteIn(t, server, harness.SharedMain, "note"))
	}
	free := server.CreateBranch(t, projects[0], "free")
	var long []string
	for _, project := range projects {
		lockNotes(t, project.Main)
		long = append(long, server.StartJob(t, http.MethodPost, "/v1/branches/"+project.Main.ID+"/backups", nil))
		for i := range 5 {
			request := harness.JSON{"slug": fmt.Sprint("copy", i), "copy": "data"}
			long = append(long, server.StartJob(t, http.MethodPost, "/v1/projects/"+project.ID+"/branches", request))
		}
	}
	const running = "SELECT count(*)::text FROM jobs WHERE status = 'running'"
	awaitTexts(t, server, running, "4")

	server.CopyBranch(t, projects[0], harness.JSON{"slug": "quick", "source_branch_id": free.ID})
	server.Call(t, http.MethodGet, "/v1/branches/"+projects[0].Main.ID+"/metrics", nil).Expect(t, http.StatusOK)
	awaitTexts(t, server, "SELECT count(*)::text FROM jobs WHERE finished_at IS NULL", fmt.Sprint(len(long)))

	// The last project's jobs have no place, and its deletion must not wait for one.
	for _, project := range []harness.Project{projects[2], projects[1], projects[0]} {
		server.Call(t, http.MethodDelete, "/v1/projects/"+project.ID, nil).Expect(t, http.StatusOK)
		awaitArchives(t, server, project)
	}
	awaitTexts(t, server, "SELECT DISTINCT error_code FROM jobs WHERE status = 'failed'", "INVALID_STATE")
	awaitTexts(t, server, "SELECT kind FROM alerts WHERE kind <> 'disk.low'")
	awaitTexts(t, server, hiddenDatabases)
}
