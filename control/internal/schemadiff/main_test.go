package schemadiff

import (
	"bytes"
	"os/exec"
	"testing"

	"axiomdb/control/internal/tenant/tenanttest"
	"axiomdb/internal/pg/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const everything = "../../../dbctl/internal/pgcopy/testdata/everything.sql"

func newBranches(t *testing.T) (from, to tenanttest.Branch) {
	t.Parallel()
	project := tenanttest.NewProject(t)
	return project.NewBranch(t), project.NewBranch(t)
}

func program(t *testing.T, input []byte, name string, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	command := exec.CommandContext(t.Context(), pgtest.Tools().Path(name), args...)
	command.Stdin, command.Stderr = bytes.NewReader(input), &stderr
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v: %s", name, err, &stderr)
	}
	return output
}

func load(t *testing.T, b tenanttest.Branch, file string) {
	t.Helper()
	program(t, nil, "psql", "-X", "-v", "ON_ERROR_STOP=1", "-v", "rw="+b.ReadWrite, "-v", "ro="+b.ReadOnly, "-f", file, b.OwnerURL(t))
}

func compareBranches(t *testing.T, from, to tenanttest.Branch) (*Diff, error) {
	return Compare(t.Context(), Branch{"main", from.Login(from.Owner)}, Branch{"child", to.Login(to.Owner)})
}

func mustCompare(t *testing.T, from, to tenanttest.Branch) *Diff {
	t.Helper()
	diff, err := compareBranches(t, from, to)
	if err != nil {
		t.Fatal(err)
	}
	return diff
}
