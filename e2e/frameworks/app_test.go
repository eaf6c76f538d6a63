package frameworks

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

// app is an application's folder, private to one test, and the branch that its environment leads to.
type app struct {
	dir    string
	env    []string
	branch harness.Branch
}

// newApp merges folders of testdata into a new one.
func newApp(t *testing.T, branch harness.Branch, folders ...string) app {
	t.Helper()
	a := app{dir: t.TempDir(), branch: branch}
	for _, folder := range folders {
		if err := os.CopyFS(a.dir, os.DirFS(filepath.Join("testdata", folder))); err != nil {
			t.Fatal(err)
		}
	}
	return a
}

// linkNodeModules gives the application the packages that a folder of testdata pins.
func (a app) linkNodeModules(t *testing.T, folder string) {
	t.Helper()
	modules := harness.NodeModules(t, filepath.Join("testdata", folder))
	if err := os.Symlink(filepath.Join(modules, "node_modules"), a.path("node_modules")); err != nil {
		t.Fatal(err)
	}
}

// on returns the same folder with another branch's URLs.
func (a app) on(branch harness.Branch) app {
	a.branch = branch
	return a
}

// with returns the same folder with more variables, each given as "NAME=value".
func (a app) with(env ...string) app {
	a.env = slices.Concat(a.env, env)
	return a
}

func (a app) environment() []string {
	return slices.Concat([]string{"DATABASE_URL=" + a.branch.DatabaseURL, "DIRECT_URL=" + a.branch.DirectURL, "OWNER_POOLED_URL=" + a.branch.OwnerPooledURL}, a.env)
}

func (a app) path(name string) string { return filepath.Join(a.dir, name) }

// run runs a command that must succeed, and returns its output.
func (a app) run(t *testing.T, command ...string) string {
	t.Helper()
	output, err := harness.RunIn(a.dir, a.environment(), command[0], command[1:]...)
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(command, " "), err, output)
	}
	return output
}

// fail runs a command that must fail, and returns its output.
func (a app) fail(t *testing.T, command ...string) string {
	t.Helper()
	output, err := harness.RunIn(a.dir, a.environment(), command[0], command[1:]...)
	if err == nil {
		t.Fatalf("%s succeeded:\n%s", strings.Join(command, " "), output)
	}
	return output
}

func (a app) write(t *testing.T, name, content string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(a.path(name)), 0o700); err != nil {
		t.Fatal(err)
	}
	harness.WriteFile(t, a.path(name), []byte(content))
}

// insertAfter edits a source file as a developer would: it adds a line below the one that ends with anchor.
func (a app) insertAfter(t *testing.T, name, anchor, line string) {
	t.Helper()
	before, after, found := strings.Cut(string(harness.ReadFile(t, a.path(name))), anchor+"\n")
	if !found {
		t.Fatalf("no line of %s ends with %q", name, anchor)
	}
	a.write(t, name, before+anchor+"\n"+line+"\n"+after)
}
