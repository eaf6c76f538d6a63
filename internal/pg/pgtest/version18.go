package pgtest

import (
	"fmt"
	"os"
	"testing"

	"axiomdb/internal/pg/pgtools"
)

const needs18 = "needs PostgreSQL 18: export AXIOMDB_TEST_PG18_BIN=$(scripts/postgresql-18)"

// Tools18 returns PostgreSQL 18, which `make test` installs, for tests that need
// a recent client or a second version. Without it the test is skipped, or fails in CI.
func Tools18(t testing.TB) pgtools.Tools {
	t.Helper()
	tools, skip, err := find18()
	if skip {
		t.Skip(needs18)
	}
	if err != nil {
		t.Fatal(err)
	}
	return tools
}

// Main18 is Main on the PostgreSQL of Tools18, and skips or fails the package's tests as that does.
func Main18(m *testing.M) {
	switch tools, skip, err := find18(); {
	case skip:
		fmt.Println("skipped:", needs18)
	case err != nil:
		fmt.Fprintln(os.Stderr, "pgtest:", err)
		os.Exit(1)
	default:
		mainOn(m, tools.Dir)
	}
}

func find18() (tools pgtools.Tools, skip bool, err error) {
	dir := os.Getenv("AXIOMDB_TEST_PG18_BIN")
	tools, err = pgtools.FindServer(dir, 18)
	return tools, err != nil && dir == "" && os.Getenv("CI") != "true", err
}
