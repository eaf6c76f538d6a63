// Package harness runs the built axiomd for black-box tests.
//
// A test package calls Main from TestMain. Most tests then take the Shared
// server and make a project of their own on it, so they can run in parallel:
//
//	project := harness.Shared(t).CreateProject(t, nil)
//	conn := harness.Connect(t, project.Main.DirectURL)
//
// That project's branches are dedicated. A Layout gives the fields for other hosting:
//
//	project := harness.Shared(t).CreateProject(t, harness.AllShared.With(nil))
//
// A test that stops its server, or needs other flags, takes a private one from Start or New.
// A Site runs the gateway, the API and the worker as separate programs.
// AXIOMDB_PG_BIN picks the build of PostgreSQL for servers and clients.
package harness

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"axiomdb/internal/pg/pgtest"
)

// Timeout bounds every wait. It is generous because only a failing test reaches it.
const Timeout = 90 * time.Second

// suite is what the tests of one package share. Main sets dir before any of them runs.
var suite struct {
	dir string

	startShared sync.Once
	shared      *Server
	sharedErr   error
}

// Main builds axiomd, runs the tests, stops the shared server, calls the cleanups and exits.
func Main(m *testing.M, cleanups ...func()) {
	code, err := run(m)
	for _, cleanup := range cleanups {
		cleanup()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "harness:", err)
		code = 1
	}
	os.Exit(code)
}

func run(m *testing.M) (code int, err error) {
	pgtest.KeepFilesInMemory()
	if suite.dir, err = os.MkdirTemp("", "axiomdb-e2e-"); err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(suite.dir)) }()
	if err := build("axiomd"); err != nil {
		return 0, err
	}
	// Some tests run it as another user.
	if err := errors.Join(os.Chmod(suite.dir, 0o755), os.Chmod(Binary(), 0o755)); err != nil {
		return 0, err
	}
	code = m.Run()
	if suite.shared == nil {
		return code, nil
	}
	if suite.shared.running() {
		err = suite.shared.stop()
	}
	return code, errors.Join(err, suite.shared.checkLogs())
}

// prebuilt is a folder with all the programs, which spares each package the linking.
var prebuilt = os.Getenv("AXIOMDB_TEST_PROGRAMS")

func build(program string) error {
	if prebuilt != "" {
		return nil
	}
	if output, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", pathOf(program), "axiomdb/cmd/"+program).CombinedOutput(); err != nil {
		return fmt.Errorf("build %s: %w\n%s", program, err, output)
	}
	return nil
}

// builtOnDemand returns a function that gives a program's path, and builds it at the first call.
func builtOnDemand(program string) func(testing.TB) string {
	once := sync.OnceValue(func() error { return build(program) })
	return func(t testing.TB) string {
		t.Helper()
		if err := once(); err != nil {
			t.Fatal(err)
		}
		return pathOf(program)
	}
}

// Binary returns the path of the built axiomd.
func Binary() string { return pathOf("axiomd") }

func pathOf(program string) string {
	if suite.dir == "" {
		panic("harness: the package's TestMain must call harness.Main")
	}
	return filepath.Join(cmp.Or(prebuilt, suite.dir), program)
}

// Shared returns the server that the package's tests have in common. They must not stop it.
func Shared(t testing.TB) *Server {
	t.Helper()
	suite.startShared.Do(func() {
		suite.shared = newServer(filepath.Join(suite.dir, "shared"))
		suite.shared.Command = []string{Binary(), "serve"}
		suite.sharedErr = suite.shared.TryStart()
	})
	if suite.sharedErr != nil {
		t.Fatal(suite.sharedErr)
	}
	suite.shared.showLogsOnFailure(t)
	return suite.shared
}

// Eventually waits until check returns nil, and fails the test with its last error after Timeout.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	if err := poll(check); err != nil {
		t.Fatalf("still, after %s: %v", Timeout, err)
	}
}

func poll(check func() error) error {
	for deadline := time.Now().Add(Timeout); ; time.Sleep(20 * time.Millisecond) {
		if err := check(); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}
