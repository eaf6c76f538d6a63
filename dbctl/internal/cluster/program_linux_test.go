package cluster_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
)

func TestProgramShowsNoPasswordAndDiesWithItsContext(t *testing.T) {
	f := ct.Parallel(t)
	pids, stdout, err := os.Pipe()
	ct.Must(t, err)
	defer pids.Close()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var run errgroup.Group
	run.Go(func() error {
		defer stdout.Close()
		return f.Cluster.Owner(f.Project, f.Main.Name).Run(ctx, pgtools.Program{
			Name: "psql", Args: []string{"--no-psqlrc", "--command", `\! echo $PPID`, "--command", `SELECT pg_sleep(600)`}, Stdout: stdout,
		})
	})
	var pid int
	_, err = fmt.Fscanln(pids, &pid)
	ct.Must(t, err)
	commandLine, err := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
	ct.Must(t, err)
	if !bytes.Contains(commandLine, []byte(f.Main.Name)) || bytes.Contains(commandLine, []byte(f.Project.Owner.Password)) {
		t.Errorf("the command line is %q", commandLine)
	}

	cancel()
	if err := run.Wait(); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want context.Canceled", err)
	}
	ct.Await(t, ct.Superuser(t, "postgres"), `SELECT count(*) = 0 FROM pg_stat_activity WHERE usename = $1`, f.Project.Owner.Name)
}

func TestProgramDiesWithAKilledWorker(t *testing.T) {
	t.Parallel()
	adminURL := ct.AdminURL(t, "CREATEDB CREATEROLE")
	admin, _, _ := strings.Cut(strings.TrimPrefix(adminURL, "postgresql://"), ":")
	worker := exec.CommandContext(t.Context(), os.Args[0], pgtest.Tools().Dir)
	worker.Env, worker.Stderr = append(os.Environ(), workerURLVariable+"="+adminURL), os.Stderr
	ct.Must(t, worker.Start())
	superuser := ct.Superuser(t, "postgres")
	ct.Await(t, superuser, `SELECT count(*) = 1 FROM pg_stat_activity WHERE usename = $1 AND wait_event = 'PgSleep'`, admin)

	ct.Must(t, worker.Process.Kill())
	wantError(t, worker.Wait(), "killed")
	ct.Await(t, superuser, `SELECT count(*) = 0 FROM pg_stat_activity WHERE usename = $1`, admin)
}
