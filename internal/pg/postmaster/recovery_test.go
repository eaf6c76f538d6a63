package postmaster

import (
	"context"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

const endlessQuery = "DO $$ BEGIN LOOP PERFORM 'needle'; END LOOP; END $$"

// spin starts a query that never waits, so its backend never notices a dead postmaster.
func spin(t *testing.T, cluster *Server) (pid int) {
	t.Helper()
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = query(t, cluster.URL("postgres")+"&application_name=spinner&client_connection_check_interval=0", endlessQuery)
	}()
	t.Cleanup(func() { <-done })
	eventually(t, "the query to run", func() bool {
		text, _ := query(t, cluster.URL("postgres"), "SELECT pid FROM pg_stat_activity WHERE application_name = 'spinner' AND state = 'active'")
		pid, _ = strconv.Atoi(text)
		return pid > 0
	})
	return pid
}

// abandon leaves the server running with nobody to stop it, as a killed axiomd does on macOS.
func abandon(t *testing.T, config Config) *Server {
	t.Helper()
	cluster, err := Start(t.Context(), config)
	must(t, err)
	cluster.stopSupervising()
	<-cluster.supervised
	t.Cleanup(func() { must(t, cluster.Stop(context.Background())) })
	return cluster
}

func TestKilledServerComesBackDespiteABusyBackend(t *testing.T) {
	t.Parallel()
	cluster, _ := start(t, testConfig(t))
	expect(t, cluster, "CREATE TABLE kept AS SELECT 42", "")
	backend := spin(t, cluster)
	must(t, os.RemoveAll(cluster.socketDir)) // As a cleaner of /tmp might.
	must(t, syscall.Kill(cluster.folder.readLockFile().pid, syscall.SIGKILL))

	eventually(t, "the data", func() bool {
		got, _ := query(t, cluster.URL("postgres"), "TABLE kept")
		return got == "42"
	})
	if _, children, err := cluster.folder.processes(); err != nil || len(children) == 0 || slices.Contains(children, backend) {
		t.Errorf("the children are %v, and the old backend is %d: %v", children, backend, err)
	}
}

func TestOrphanedServerIsStoppedAndReplaced(t *testing.T) {
	t.Parallel()
	config := testConfig(t)
	orphan := abandon(t, config)
	expect(t, orphan, "CREATE UNLOGGED TABLE kept AS SELECT 42", "") // A crash would empty it.

	cluster, _ := start(t, config)
	<-orphan.postmaster.exited
	expect(t, cluster, "TABLE kept", "42")
	if _, err := os.Stat(orphan.socketDir); err == nil {
		t.Error("the orphan's socket folder is still there")
	}
}

func TestStaleLockFileNeverHarmsAnotherProcess(t *testing.T) {
	t.Parallel()
	config := testConfig(t)
	old := abandon(t, config)
	lockPath := old.folder.join(dataName, lockFileName)
	text, err := os.ReadFile(lockPath)
	must(t, err)
	must(t, old.postmaster.cmd.Process.Kill())
	<-old.postmaster.exited

	// PostgreSQL takes any live process of its own user for a running server.
	bystander := exec.Command("sleep", "600")
	bystander.Dir, bystander.SysProcAttr = "/", &syscall.SysProcAttr{Credential: old.folder.owner.credential()}
	must(t, bystander.Start())
	_, rest, _ := strings.Cut(string(text), "\n")
	must(t, os.WriteFile(lockPath, []byte(strconv.Itoa(bystander.Process.Pid)+"\n"+rest), 0o600))

	cluster, _ := start(t, config)
	expect(t, cluster, "SELECT 1", "1")
	must(t, bystander.Process.Signal(syscall.SIGTERM))
	_ = bystander.Wait()
	if signal := bystander.ProcessState.Sys().(syscall.WaitStatus).Signal(); signal != syscall.SIGTERM {
		t.Errorf("the bystander died of %v", signal)
	}
}

func TestServerStartedByHandIsLeftAlone(t *testing.T) {
	t.Parallel()
	config := testConfig(t)
	byHand := abandon(t, config)
	must(t, byHand.postmaster.stop(t.Context()))
	must(t, os.Remove(byHand.folder.join(socketLink)))
	t.Cleanup(func() { must(t, os.RemoveAll(byHand.socketDir)) })
	byHand.folder.marker = "by-hand"
	must(t, byHand.restart(t.Context()))

	expectRefusal(t, config, "axiomd did not start", strconv.Itoa(byHand.postmaster.cmd.Process.Pid))
	expect(t, byHand, "SELECT 1", "1")
}

func TestCopyOfARunningClusterLeavesTheOriginalAlone(t *testing.T) {
	t.Parallel()
	config, copyConfig := testConfig(t), testConfig(t)
	original, _ := start(t, config)
	expect(t, original, "CREATE TABLE kept AS SELECT 42", "")
	postmaster := original.folder.readLockFile().pid
	// Under root this also changes the files' owner.
	if output, err := exec.Command("cp", "-RP", config.Dir, copyConfig.Dir).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	must(t, os.Remove(copyConfig.Dir+"/"+dataName+"/"+lockFileName))

	copied, _ := start(t, copyConfig)
	expect(t, copied, "TABLE kept", "42")
	expect(t, original, "TABLE kept", "42")
	if now := original.folder.readLockFile().pid; now != postmaster {
		t.Errorf("the original was restarted: process %d became %d", postmaster, now)
	}
}

func TestLogHoldsNoQueryText(t *testing.T) {
	t.Parallel()
	var logs logBuffer
	config := testConfig(t, "log_statement=all", "log_min_error_statement=error", "log_min_duration_statement=0")
	config.Logger = slog.New(slog.NewTextHandler(&logs, &slog.HandlerOptions{Level: slog.LevelDebug}))
	cluster, stop := start(t, config)
	for _, sql := range []string{
		"SELECT 'needle'::int",
		"needle\nneedle",
		"DO $$ BEGIN RAISE LOG E'needle\\n2030-01-01 00:00:00.000 UTC [1] <postmaster> 00000 LOG:  needle'; RAISE 'needle' USING ERRCODE = '53100'; END $$",
	} {
		if _, err := query(t, cluster.URL("postgres"), sql); err == nil {
			t.Errorf("%s succeeded", sql)
		}
	}
	must(t, syscall.Kill(spin(t, cluster), syscall.SIGKILL))
	eventually(t, "the recovery", func() bool {
		_, after, crashed := strings.Cut(logs.String(), "was terminated by signal 9")
		return crashed && strings.Contains(after, "ready to accept connections")
	})
	stop()
	if text := logs.String(); strings.Contains(text, "needle") || strings.Contains(text, config.Password) || !strings.Contains(text, "sqlstate=53100") {
		t.Errorf("the log is:\n%s", text)
	}
}
