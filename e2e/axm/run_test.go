package axm

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

// holding is a branch or a rule.
type holding struct {
	ID, Slug, Status string
	ExpiresAt        time.Time `json:"expires_at"`
}

// holdings returns a project's branches but main, and its rules.
func holdings(t *testing.T, project harness.Project) (branches, rules []holding) {
	t.Helper()
	list := func(path string) []holding {
		var page struct{ Data []holding }
		harness.Shared(t).Call(t, http.MethodGet, "/v1/projects/"+project.ID+path, nil).Expect(t, http.StatusOK).Decode(t, &page)
		return page.Data
	}
	return list("/branches")[1:], list("/network/rules")
}

func expectNothingLeft(t *testing.T, project harness.Project) {
	t.Helper()
	if branches, rules := holdings(t, project); len(branches)+len(rules) > 0 {
		t.Fatalf("left behind: %v %v", branches, rules)
	}
}

// newCIJob returns a project that admits no one, and an axm with its ci token.
// The token has less time left than a lease, which its rules must not outlive.
func newCIJob(t *testing.T) (*harness.Axm, harness.Project) {
	t.Helper()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.JSON{"network_mode": "restricted", "network_rules": []harness.JSON{}})
	var made struct{ Token string }
	server.Call(t, http.MethodPost, "/v1/tokens", harness.JSON{"name": "ci", "project_id": project.ID, "role": "ci", "expires_in": "30min"}).
		Expect(t, http.StatusCreated).Decode(t, &made)
	return withPsql(t, server.AxmWithToken(t, made.Token).In(project)), project
}

func withPsql(t *testing.T, axm *harness.Axm) *harness.Axm {
	t.Helper()
	return axm.With("PATH", harness.Tools(t).Dir+":"+os.Getenv("PATH")).With("LC_ALL", "C")
}

// runningJob is an axm without a terminal that goes on beside the test.
type runningJob struct {
	*exec.Cmd
	in  io.WriteCloser
	out *bufio.Reader
}

func startJob(t *testing.T, axm *harness.Axm, args ...string) runningJob {
	t.Helper()
	cmd := axm.Command(t, args...)
	cmd.SysProcAttr, cmd.Stderr, cmd.WaitDelay = &syscall.SysProcAttr{Setsid: true}, t.Output(), time.Second
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	return runningJob{cmd, in, bufio.NewReader(out)}
}

// startShell runs a script on an ephemeral branch, and returns once it has printed a line.
func startShell(t *testing.T, axm *harness.Axm, script string, flags ...string) runningJob {
	t.Helper()
	job := startJob(t, axm, append(append([]string{"run", "--ephemeral", "--allow-current"}, flags...), "--", "sh", "-c", script)...)
	if _, err := job.out.ReadString('\n'); err != nil {
		t.Fatal("the command printed nothing: ", err)
	}
	return job
}

func (j runningJob) signal(t *testing.T, signal syscall.Signal) {
	t.Helper()
	if err := j.Process.Signal(signal); err != nil {
		t.Fatal(err)
	}
}

// expectEnd also waits for every process that shares the job's output.
func (j runningJob) expectEnd(t *testing.T, status int, output string) {
	t.Helper()
	overdue := time.AfterFunc(harness.Timeout, func() { _ = j.in.Close() })
	rest, _ := io.ReadAll(j.out)
	if !overdue.Stop() {
		t.Error("a process went on until its input was closed")
	}
	_ = j.Wait()
	if got := j.ProcessState.ExitCode(); got != status || string(rest) != output {
		t.Fatalf("ended with %d and %q, want %d and %q", got, rest, status, output)
	}
}

func TestEphemeralRunPassesOnInputOutputAndStatus(t *testing.T) {
	t.Parallel()
	axm, project := newCIJob(t)
	script := `psql -qAt "$DIRECT_URL" && psql -At "$DATABASE_URL&sslmode=verify-full" -c 'TABLE t' && echo "$AXIOMDB_BRANCH $1"; exit 42`
	got := axm.With("DATABASE_URL", "stale").Reading("CREATE TABLE t AS SELECT 7").
		Fails(t, 42, "Deleted run-", "run", "--ephemeral", "--allow-current", "--", "sh", "-c", script, "sh", "--json $HOME")
	if !strings.HasPrefix(got.Stdout, "7\nrun-") || !strings.HasSuffix(got.Stdout, " --json $HOME\n") || strings.Contains(got.Stderr, "postgresql://") {
		t.Errorf("got %+v", got)
	}
	expectNothingLeft(t, project)
}

func TestSignalledRunCleansUp(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		signal syscall.Signal
		script string
		status int
	}{
		"interrupt":              {syscall.SIGINT, "echo; exec cat", 130},
		"reaches grandchildren":  {syscall.SIGTERM, "(echo; cat) | cat", 143},
		"command handles it":     {syscall.SIGQUIT, "trap 'exit 3' QUIT; echo; while :; do sleep 0.1; done", 3},
		"command that stays put": {syscall.SIGTERM, "trap '' TERM; echo; cat", 137},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			axm, project := newCIJob(t)
			job := startShell(t, axm, c.script)
			job.signal(t, c.signal)
			job.expectEnd(t, c.status, "")
			expectNothingLeft(t, project)
		})
	}
}

func TestRunInterruptedDuringTheCopyCleansUp(t *testing.T) {
	t.Parallel()
	axm, project := newCIJob(t)
	migration := harness.Shared(t).SuperuserOn(t, project.Main)
	harness.Exec(t, migration, "CREATE TABLE public.t (); ALTER TABLE public.t OWNER TO "+harness.ParseURL(t, project.Main.DirectURL).User.Username())
	harness.Exec(t, migration, "BEGIN; LOCK public.t")
	job := startJob(t, axm, "run", "--ephemeral", "--allow-current", "--", "echo", "ran")
	harness.Eventually(t, func() error {
		if branches, _ := holdings(t, project); len(branches) == 0 {
			return errors.New("no branch is being made")
		}
		return nil
	})
	job.signal(t, syscall.SIGINT)
	harness.Exec(t, migration, "COMMIT")
	job.expectEnd(t, 130, "")
	expectNothingLeft(t, project)
}

func TestRunCleansUpWhenNobodyReadsItsMessages(t *testing.T) {
	t.Parallel()
	axm, project := newCIJob(t)
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	cmd := axm.Command(t, "run", "--ephemeral", "--allow-current", "--", "true")
	cmd.Stderr = writer
	if err := errors.Join(reader.Close(), cmd.Run()); err != nil {
		t.Fatal(err)
	}
	expectNothingLeft(t, project)
}

func TestRunsFromOneAddressKeepTheirAccess(t *testing.T) {
	t.Parallel()
	axm, project := newCIJob(t)
	const script = `echo; read go; psql -At "$DATABASE_URL" -c 'SELECT 1'`
	for _, job := range []runningJob{startShell(t, axm, script), startShell(t, axm, script)} {
		fmt.Fprintln(job.in)
		job.expectEnd(t, 0, "1\n")
	}
	expectNothingLeft(t, project)
}

func TestLeaseIsRenewedAndOutlivesAKilledRunOnlyBriefly(t *testing.T) {
	t.Parallel()
	axm, project := newCIJob(t)
	job := startShell(t, axm, "echo; cat", "--lease", "30s")
	firstBranches, firstRules := holdings(t, project)
	harness.Eventually(t, func() error {
		branches, rules := holdings(t, project)
		if len(branches) != 1 || len(rules) == 0 {
			t.Fatalf("the run has lost its hold: %v %v", branches, rules)
		}
		if !branches[0].ExpiresAt.After(firstBranches[0].ExpiresAt) || rules[0].ID == firstRules[0].ID {
			return errors.New("not renewed")
		}
		return nil
	})
	job.signal(t, syscall.SIGKILL)
	branches, rules := holdings(t, project)
	for _, held := range append(branches, rules...) {
		if held.ExpiresAt.IsZero() || time.Until(held.ExpiresAt) > 30*time.Second {
			t.Errorf("%s expires at %s", held.ID, held.ExpiresAt)
		}
	}
}

func TestRunThatCannotStartLeavesNothing(t *testing.T) {
	t.Parallel()
	axm, project := newCIJob(t)
	if err := os.WriteFile(filepath.Join(axm.Dir, "no-shebang"), []byte("true\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		status        int
		message, args string
	}{
		{127, "was not found", "--ephemeral -- no-such-program"},
		{126, "begins with #!", "--ephemeral --allow-current -- ./no-shebang"},
		{4, "credentials", "main --allow-current -- echo ran"},
		{4, "copy this branch's data", "--ephemeral --copy DATA -- echo ran"},
		{5, "has no branch", "--ephemeral --from nowhere -- echo ran"},
		{2, "name a branch", "-- echo ran"},
		{2, "after --", "--ephemeral echo ran"},
		{2, "use --from", "main --ephemeral -- echo ran"},
		{2, "add --ephemeral", "main --copy data -- echo ran"},
		{2, "no --lifespan", "--ephemeral --lifespan 7d -- echo ran"},
		{2, "from 30s to 7d", "--ephemeral --lease 1s -- echo ran"},
	} {
		if got := axm.Fails(t, c.status, c.message, strings.Fields("run "+c.args)...); got.Stdout != "" {
			t.Errorf("%s printed %q", c.args, got.Stdout)
		}
	}
	expectNothingLeft(t, project)
}

func TestNodeTrustsTheServerAndWhatItTrustedBefore(t *testing.T) {
	t.Parallel()
	axm, _ := newProject(t)
	own := filepath.Join(axm.Dir, "company.crt")
	harness.WriteFile(t, own, otherAuthority(t))
	const program = `const client = new (require('pg').Client)(process.env.DATABASE_URL)
		client.connect().then(() => { console.log(client.connection.stream.authorized); return client.end() })`
	got := axm.With("NODE_EXTRA_CA_CERTS", own).With("NODE_PATH", filepath.Join(harness.NodeModules(t, "../drivers/testdata/node"), "node_modules")).
		Run(t, "run", "main", "--", "sh", "-c", `node -e "$0" && cat "$NODE_EXTRA_CA_CERTS"`, program).Stdout
	if !strings.HasPrefix(got, "true\n") || !strings.Contains(got, string(harness.ReadFile(t, own))) {
		t.Errorf("got %s", got)
	}
}

func TestRunWithAnOperatorsCertificateAndAServerThatStops(t *testing.T) {
	t.Parallel()
	files := harness.NewCertificate(t)
	server := harness.Start(t, "--tls-cert", files.CertFile, "--tls-key", files.KeyFile)
	axm := withPsql(t, server.AxmWithToken(t, server.Token(t)).In(server.CreateProject(t, nil))).With("NODE_EXTRA_CA_CERTS", "")
	if got := axm.Run(t, "env", "main").Stderr; got != "" {
		t.Errorf("with no CA to tell of, it said %q", got)
	}
	axm = axm.With("AXIOMDB_CA_FILE", files.CAFile)
	axm.Run(t, "psql", "main", "--", "-c", "SELECT 1")

	job := startShell(t, axm, `echo; read go; cat "$NODE_EXTRA_CA_CERTS"; exit 42`)
	server.Stop(t)
	fmt.Fprintln(job.in)
	job.expectEnd(t, 42, string(harness.ReadFile(t, files.CAFile)))
}

func TestCtrlCEndsTheCommandAndDeletesItsBranch(t *testing.T) {
	t.Parallel()
	axm, project := newCIJob(t)
	terminal := axm.InTerminal(t, 80, "run", "--ephemeral", "--allow-current", "--", "sh", "-c", "echo ready; exec cat")
	terminal.Await(t, "ready")
	terminal.Type(t, "\x03")
	terminal.End(t, 130)
	expectNothingLeft(t, project)
}
