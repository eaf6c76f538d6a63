package pgtest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/internal/pg/pgtools"
)

// ToolsWithCron returns Debian's PostgreSQL that has pg_cron, whatever the other tests run on. Without it the test is skipped, or fails in CI.
func ToolsWithCron(t testing.TB) pgtools.Tools {
	t.Helper()
	const needs = "needs pg_cron: scripts/require pg_cron"
	controls, _ := filepath.Glob("/usr/share/postgresql/*/extension/pg_cron.control") // The pattern is well formed.
	if len(controls) == 0 && os.Getenv("CI") != "true" {
		t.Skip(needs)
	} else if len(controls) == 0 {
		t.Fatal(needs)
	}
	tools, err := pgtools.FindServer(filepath.Join("/usr/lib/postgresql", strings.Split(controls[0], "/")[4], "bin"), 0)
	if err != nil {
		t.Fatal(err)
	}
	return tools
}
