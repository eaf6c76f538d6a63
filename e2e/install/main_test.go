//go:build linux

// Package install tests what an operator gets: the package, the tarball, `make install` and the files in deploy/.
// It installs into folders of its own, and leaves the machine's users and services alone.
//
// So it runs the units' commands, but not under systemd. It does not run certbot, Prometheus or Grafana, nor build the Dockerfile.
package install

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	repository = "../.."
	deploy     = repository + "/deploy"

	// buildTimeout leaves room for an empty build cache on a busy machine.
	buildTimeout = 15 * time.Minute
)

// run returns the output of a command that must succeed. It sees nothing of the make that may have started the tests.
func run(t *testing.T, dir string, env []string, program string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), buildTimeout)
	defer cancel()
	// The home holds Go's caches. dpkg wants the administrator's programs.
	env = append([]string{"MAKEFLAGS=", "HOME=" + os.Getenv("HOME"), "PATH=" + os.Getenv("PATH") + ":/usr/sbin:/sbin"}, env...)
	output, err := harness.Command(ctx, dir, env, program, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, output)
	}
	return strings.TrimSpace(string(output))
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	return string(harness.ReadFile(t, filepath.Join(path...)))
}

// find returns the files that match a pattern, of which there must be count.
func find(t *testing.T, count int, pattern ...string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(pattern...))
	if err != nil || len(paths) != count {
		t.Fatalf("%s matches %q, want %d files: %v", filepath.Join(pattern...), paths, count, err)
	}
	return paths
}

func mkdir(t *testing.T, path ...string) string {
	t.Helper()
	dir := filepath.Join(path...)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	return dir
}

func expectMode(t *testing.T, path string, want os.FileMode) {
	t.Helper()
	info, err := os.Stat(path)
	if err != nil {
		t.Fatal(err)
	}
	if info.Mode().Perm() != want {
		t.Errorf("%s has mode %o, want %o", path, info.Mode().Perm(), want)
	}
}
