package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"axiomdb/e2e/harness"
)

func waitForStatus(t *testing.T, server *harness.Server, path string, want int) {
	t.Helper()
	harness.Eventually(t, func() error {
		response, err := server.Do(harness.Request{Method: http.MethodGet, Path: path})
		if err == nil && response.Status != want {
			err = fmt.Errorf("%s answers %d, want %d", path, response.Status, want)
		}
		return err
	})
}

// theCluster stands for any shared branch.
var theCluster = harness.Branch{Database: "postgres"}

// processesOf returns a check that none of the present processes of some branches' servers is left.
func processesOf(t *testing.T, server *harness.Server, branches ...harness.Branch) (allGone func() error) {
	t.Helper()
	var pids []string
	for _, branch := range branches {
		conn := server.SuperuserOn(t, branch)
		pids = append(pids, harness.Value[[]string](t, conn, "SELECT array_agg(pid::text) FROM pg_stat_activity")...)
		pids = append(pids, strconv.Itoa(harness.PostmasterIn(t, server.ServerDir(t, branch))))
		_ = conn.Close(t.Context())
	}
	return func() error {
		// ps fails when it finds none, and prints nothing.
		states, err := harness.Run("ps", "-o", "stat=,pid=,command=", "-p", strings.Join(pids, ","))
		if _, ran := errors.AsType[*exec.ExitError](err); err != nil && !ran {
			return err
		}
		for line := range strings.Lines(states) {
			if !strings.HasPrefix(strings.TrimSpace(line), "Z") {
				return fmt.Errorf("still running: %s", line)
			}
		}
		return nil
	}
}

func TestCtrlCLetsTransactionsFinishAndLeavesNothingRunning(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	project := server.CreateProject(t, nil)
	socketDirs := map[string]string{}
	for _, branch := range []harness.Branch{theCluster, project.Main} {
		socketDirs[server.ServerDir(t, branch)] = harness.ParseURL(t, server.SuperuserURLOn(t, branch)).Query().Get("host")
	}
	client := harness.Connect(t, project.Main.DirectURL)
	harness.Exec(t, client, "BEGIN; CREATE TABLE kept AS SELECT 42 AS answer")
	allGone := processesOf(t, server, theCluster, project.Main)

	server.Interrupt(t)
	waitForStatus(t, server, "/readyz", http.StatusServiceUnavailable)
	waitForStatus(t, server, "/healthz", http.StatusOK)
	harness.Exec(t, client, "COMMIT")
	if err := errors.Join(server.Wait(), allGone()); err != nil {
		t.Fatal(err)
	}
	for dir, socketDir := range socketDirs {
		if _, err := os.Stat(socketDir); err == nil {
			t.Errorf("%s is left", socketDir)
		}
		if state, err := harness.Run(harness.Tools(t).Path("pg_controldata"), dir+"/data"); !strings.Contains(state, " shut down\n") {
			t.Errorf("PostgreSQL did not shut down cleanly: %v\n%s", err, state)
		}
	}
	logs := strings.ReplaceAll(server.Logs(), `"level":"WARN","msg":"backups share a disk`, "") // Every default start says so.
	if strings.Contains(logs, `"level":"ERROR"`) || strings.Contains(logs, `"level":"WARN"`) {
		t.Error("an orderly run logged trouble")
	}

	server.Start(t)
	expectKeptRow(t, project.Main.DatabaseURL)
}

func TestSecondSignalDoesNotWaitForTransactions(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	project := expectWorkingProject(t, server)
	harness.Exec(t, harness.Connect(t, project.Main.DatabaseURL), "BEGIN; DELETE FROM kept")
	allGone := processesOf(t, server, theCluster, project.Main)

	harness.Eventually(t, func() error {
		if len(server.Records("stopping at once")) > 0 {
			return nil
		}
		return errors.Join(errors.New("it does not hurry"), syscall.Kill(server.PID(), syscall.SIGTERM))
	})
	if err := errors.Join(server.Wait(), allGone()); err != nil {
		t.Fatal(err)
	}
	// Only a stop that skipped the waiting also skips the checkpoint.
	if state, err := harness.Run(harness.Tools(t).Path("pg_controldata"), server.Path("postgres/data")); !strings.Contains(state, " in production\n") {
		t.Errorf("it was an ordinary stop: %v\n%s", err, state)
	}
	server.Start(t)
	expectKeptRow(t, project.Main.DatabaseURL)
}

func TestKilledPostgresComesBack(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	project := expectWorkingProjectIn(t, server, harness.SharedMain)
	oldOnesGone := processesOf(t, server, theCluster)

	server.KillPostgres(t)
	server.WaitForRecord(t, "the embedded cluster is back")
	waitForStatus(t, server, "/readyz", http.StatusOK)
	if err := oldOnesGone(); err != nil {
		t.Error(err)
	}
	expectKeptRow(t, project.Main.DatabaseURL)
	harness.Psql(t, server.CreateBranch(t, project, "after").DatabaseURL, "TABLE kept")
}

// killWith kills axiomd and postmasters. Those are stopped first, or they would shut down in the moment between the deaths.
func killWith(t *testing.T, server *harness.Server, postmasters ...int) {
	t.Helper()
	postmasters = slices.DeleteFunc(postmasters, func(pid int) bool { return syscall.Kill(pid, syscall.SIGSTOP) != nil }) // One may just have gone to sleep.
	server.Kill(t)
	for _, pid := range postmasters {
		_ = syscall.Kill(pid, syscall.SIGKILL)
	}
}

func TestKilledServerRecoversItsClusterAndItsServers(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	project := expectWorkingProject(t, server)
	for round, postgresToo := range []bool{false, true} {
		harness.Psql(t, project.Main.DatabaseURL, "UPDATE kept SET answer = answer + 1")
		oldOnesGone := processesOf(t, server, theCluster, project.Main)
		if postgresToo {
			killWith(t, server, server.PostmasterPID(t), harness.PostmasterIn(t, server.ServerDir(t, project.Main)))
		} else {
			server.Kill(t)
		}

		server.Start(t)
		if err := oldOnesGone(); err != nil {
			t.Error(err)
		}
		if answer, want := harness.Psql(t, project.Main.DatabaseURL, "TABLE kept"), strconv.Itoa(43+round); answer != want {
			t.Errorf("the table holds %q, want %s", answer, want)
		}
		server.CreateBranch(t, project, fmt.Sprint("round-", round))
	}
}
