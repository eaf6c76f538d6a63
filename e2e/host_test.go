package e2e

import (
	"fmt"
	"net/http"
	"os"
	"testing"
	"time"

	"axiomdb/e2e/harness"
	"axiomdb/internal/pg/pgtest"
)

func TestHostKeepsItsServersWithinItsMemory(t *testing.T) {
	t.Parallel()
	// A main is charged 112 MiB and a child 80 MiB, so two children run at a time.
	server := harness.Start(t, "--host-memory", "300MiB")
	project := server.CreateProject(t, harness.JSON{"env": "prod"})
	child := func(slug string) harness.Branch {
		return server.CopyBranch(t, project, harness.JSON{"slug": slug, "copy": "data"})
	}
	first, second, third := child("first"), child("second"), child("third")
	expectAsleep := func(sleeper harness.Branch) {
		t.Helper()
		server.AwaitServerState(t, sleeper, "sleeping")
		for _, branch := range []harness.Branch{project.Main, first, second, third} {
			if branch.ID != sleeper.ID {
				server.AwaitServerState(t, branch, "running")
			}
		}
	}
	expectAsleep(first)

	harness.Psql(t, second.DirectURL, "SELECT")
	time.Sleep(time.Second) // The host leaves a server alone just after a login.
	busy := harness.Connect(t, first.DirectURL)
	expectAsleep(third)

	harness.Connect(t, second.DirectURL)
	began := time.Now()
	expectLogin(t, "with every server busy", third.DatabaseURL, "53300")
	if waited := time.Since(began); waited < 29*time.Second {
		t.Errorf("the login was refused after only %s", waited)
	}
	leave := time.AfterFunc(time.Second, func() { _ = busy.Close(t.Context()) })
	defer leave.Stop()
	expectLogin(t, "until one is idle", third.DatabaseURL, "")
	expectAsleep(first)

	server.Restart(t)
	harness.Eventually(t, func() error { // The API may still show the state of before.
		_, err := os.Stat(server.ServerDir(t, project.Main) + "/data/postmaster.pid")
		return err
	})
	server.AwaitServerState(t, project.Main, "running")
	for _, branch := range []harness.Branch{first, second, third} {
		server.AwaitServerState(t, branch, "sleeping")
	}

	// Children that never sleep still make room.
	server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID, harness.JSON{"sleep_after": "never"}).Expect(t, http.StatusOK)
	for _, branch := range []harness.Branch{first, second, third} {
		expectLogin(t, "beside idle children that never sleep", branch.DirectURL, "")
	}
}

func TestDedicatedServersTakeTheOperatorsOptionsButNeverArchive(t *testing.T) {
	t.Parallel()
	server := harness.New(t)
	for _, option := range []string{"random_page_cost=1.5", "work_mem=9MB", "archive_mode=on", "archive_command=true", "wal_level=logical"} {
		server.Args = append(server.Args, "--pg-option", option)
	}
	server.Start(t)
	project := server.CreateProject(t, nil)
	const show = "SELECT current_setting('random_page_cost'), current_setting('work_mem'), current_setting('archive_mode'), current_setting('wal_level')"
	expectAnswer(t, server.SuperuserURL(t, "postgres"), show, "1.5|9MB|on|logical")
	expectAnswer(t, project.Main.DatabaseURL, show, "1.5|9MB|off|replica")
	expectAnswer(t, server.CopyBranch(t, project, harness.JSON{"slug": "child", "copy": "data"}).DatabaseURL, show, "1.5|4MB|off|replica")
}

func TestProjectsOfTwoVersionsShareAHost(t *testing.T) {
	t.Parallel()
	usual, newest := harness.Tools(t), pgtest.Tools18(t)
	server := harness.New(t, "--pg-bin", usual.Dir)
	if usual.Major < 16 { // Later versions do not start with it.
		server.Args = append(server.Args, "--pg-option", "vacuum_defer_cleanup_age=0")
	}
	server.Env["PATH"] = newest.Dir + ":" + os.Getenv("PATH")
	server.Start(t)
	const major = "current_setting('server_version_num')::int / 10000"
	expectAnswer(t, server.CreateProject(t, nil).Main.DatabaseURL, "SELECT "+major, fmt.Sprint(usual.Major))

	project := server.CreateProject(t, harness.JSON{"postgres_version": newest.Major})
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE t AS SELECT 1")
	for _, c := range []struct {
		branch harness.Branch
		rows   int
	}{
		{server.CreateBranch(t, project, "schema"), 0},
		{server.CopyBranch(t, project, harness.JSON{"slug": "data", "copy": "data"}), 1},
		{server.RestoreAsBranch(t, server.CreateBackup(t, project.Main).ID, "restored"), 1},
	} {
		expectAnswer(t, c.branch.DatabaseURL, "SELECT count(*), "+major+" FROM t", fmt.Sprint(c.rows, "|", newest.Major))
	}
}

func TestHostStartsOnlyOnTheFolderThatHoldsItsBranches(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	project := projectWithNote(t, server, "main")
	child := server.CopyBranch(t, project, harness.JSON{"slug": "child", "copy": "data"})
	writeNote(t, child, "child")
	server.Stop(t)

	moved := t.TempDir() + "/moved"
	if err := os.Rename(server.HostDir(), moved); err != nil {
		t.Fatal(err)
	}
	expectNoStart(t, server, "is not the folder that holds this host's 2 branches", "--host-dir")

	server.Args = []string{"--host-dir", moved}
	server.Start(t)
	expectAnswer(t, project.Main.DatabaseURL, readNote, "main")
	expectAnswer(t, child.DatabaseURL, readNote, "child")
	server.Call(t, http.MethodPost, "/v1/branches/"+child.ID+"/reset", nil).Expect(t, http.StatusOK)
	expectAnswer(t, child.DatabaseURL, readNote, "main")
}
