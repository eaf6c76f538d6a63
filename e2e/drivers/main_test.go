// Package drivers runs real PostgreSQL clients on the issued URLs, through each port and pool mode.
package drivers

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"axiomdb/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// sharedBackends is the pool size in transaction mode. Every test opens more connections than that.
const sharedBackends = 2

// target is a new project, and the way to it that a test takes.
type target struct {
	harness.Branch
	project harness.Project
	url     string
	caFile  string
	shares  bool // Whether clients take turns on backends.
}

// onEveryPath runs test on the direct port, and on the pooled port in each mode.
// Session mode differs least from the direct port, so it is the one that goes to a shared branch.
func onEveryPath(t *testing.T, test func(*testing.T, target)) {
	for path, fields := range map[string]harness.JSON{
		"direct":      nil,
		"session":     harness.AllShared.With(harness.JSON{"pool_mode": "session"}),
		"transaction": {"pool_mode": "transaction", "pool_size": sharedBackends},
	} {
		t.Run(path, func(t *testing.T) {
			t.Parallel()
			server := harness.Shared(t)
			project := server.CreateProject(t, fields)
			to := target{
				Branch: project.Main, project: project, url: project.Main.DatabaseURL,
				caFile: server.Path("ca.crt"), shares: path == "transaction",
			}
			if path == "direct" {
				to.url = to.DirectURL
			}
			test(t, to)
		})
	}
}

// Debian's packages of drivers are for Debian's interpreters, whatever else is on the PATH.
const (
	python  = "/usr/bin/python3"
	ruby    = "/usr/bin/ruby"
	jdbcJar = "/usr/share/java/postgresql.jar"
)

// run runs a client that must succeed, and returns its output.
func run(t *testing.T, env []string, command ...string) string {
	t.Helper()
	output, err := tryRun(env, command...)
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return output
}

func tryRun(env []string, command ...string) (string, error) {
	output, err := harness.RunIn("", append(env, "LC_ALL=C.UTF-8"), command[0], command[1:]...)
	if err != nil {
		err = fmt.Errorf("%s: %w (if a client is missing, scripts/require clients installs it)", filepath.Base(command[0]), err)
	}
	return output, err
}

// nodeFolder returns a new folder whose scripts can import the pinned packages.
func nodeFolder(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	modules := filepath.Join(harness.NodeModules(t, "testdata/node"), "node_modules")
	if err := os.Symlink(modules, filepath.Join(dir, "node_modules")); err != nil {
		t.Fatal(err)
	}
	return dir
}

// compileJava returns the command that runs a source file's Main class with the JDBC driver.
func compileJava(t *testing.T, source string) []string {
	t.Helper()
	dir := t.TempDir()
	run(t, nil, "javac", "-encoding", "UTF-8", "-cp", jdbcJar, "-d", dir, source)
	return []string{"java", "-XX:TieredStopAtLevel=1", "-cp", jdbcJar + ":" + dir, "Main"}
}

// compileGo returns the command that runs a source file, built against this module's pgx.
func compileGo(t *testing.T, source string) []string {
	t.Helper()
	program := filepath.Join(t.TempDir(), "main")
	if output, err := exec.CommandContext(t.Context(), "go", "build", "-o", program, source).CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, output)
	}
	return []string{program}
}
