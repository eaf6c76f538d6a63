package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// AxmBinary returns the path of axm, which it builds at the first call. It lies beside Binary.
var AxmBinary = builtOnDemand("axm")

// Axm is one person's axm, with a home and a working folder of its own.
type Axm struct {
	Dir string
	// Env is added to a clean environment.
	Env   map[string]string
	Stdin string
	// Program, if set, is another release's axm.
	Program string
}

// NewAxm returns an axm that knows of no server. Its data folder is empty, so it never finds the developer's own.
func NewAxm(t testing.TB) *Axm {
	t.Helper()
	home := t.TempDir()
	return &Axm{Dir: t.TempDir(), Env: map[string]string{
		"HOME": home, "AXIOMDB_CONFIG_DIR": filepath.Join(home, "axiomdb"), "AXIOMDB_DATA_DIR": filepath.Join(home, "no-server"),
		"TERM": "xterm", "NO_COLOR": "",
	}}
}

// Axm returns the axm of an admin on the server's machine.
func (s *Server) Axm(t testing.TB) *Axm {
	t.Helper()
	return NewAxm(t).With("AXIOMDB_DATA_DIR", s.DataDir)
}

// AxmWithToken returns an axm that is set up as in CI.
func (s *Server) AxmWithToken(t testing.TB, token string) *Axm {
	t.Helper()
	return NewAxm(t).With("AXIOMDB_URL", s.APIURL).With("AXIOMDB_TOKEN", token)
}

// Name returns the project's name in axm.
func (p Project) Name() string { return p.AppKey + "/" + p.Env }

// With returns a copy with one more variable.
func (a *Axm) With(name, value string) *Axm {
	next := *a
	next.Env = maps.Clone(a.Env)
	next.Env[name] = value
	return &next
}

// In returns a copy whose current project is this one.
func (a *Axm) In(project Project) *Axm { return a.With("AXIOMDB_PROJECT", project.Name()) }

// Reading returns a copy that has text on its standard input.
func (a *Axm) Reading(text string) *Axm {
	next := *a
	next.Stdin = text
	return &next
}

// Command returns a run that has not started. It is killed after Timeout, or when the test ends.
func (a *Axm) Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	binary := a.Program
	if binary == "" {
		binary = AxmBinary(t)
	}
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Dir, cmd.Env = a.Dir, cleanEnv()
	for _, name := range slices.Sorted(maps.Keys(a.Env)) {
		cmd.Env = append(cmd.Env, name+"="+a.Env[name])
	}
	return cmd
}

// Outcome is how a run of axm ended.
type Outcome struct {
	Stdout, Stderr string
	Status         int
}

// Try runs axm, however that ends.
func (a *Axm) Try(t testing.TB, args ...string) Outcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := a.Command(t, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(a.Stdin), &stdout, &stderr
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return Outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Run runs axm, which must succeed.
func (a *Axm) Run(t testing.TB, args ...string) Outcome {
	t.Helper()
	return a.Fails(t, 0, "", args...)
}

// Fails runs axm, which must end with status and have message in its standard error.
func (a *Axm) Fails(t testing.TB, status int, message string, args ...string) Outcome {
	t.Helper()
	outcome := a.Try(t, args...)
	if outcome.Status != status || !strings.Contains(outcome.Stderr, message) {
		t.Fatalf("axm %q ended with %d, want %d and %q:\n%s%s", args, outcome.Status, status, message, outcome.Stdout, outcome.Stderr)
	}
	return outcome
}

// JSON runs axm with --json, and decodes its output.
func (a *Axm) JSON(t testing.TB, into any, args ...string) {
	t.Helper()
	output := a.Run(t, append([]string{"--json"}, args...)...).Stdout
	if err := json.Unmarshal([]byte(output), into); err != nil {
		t.Fatalf("axm %q printed %q: %v", args, output, err)
	}
}
