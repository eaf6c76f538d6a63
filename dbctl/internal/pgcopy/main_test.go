package pgcopy

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/pg/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func request(f *ct.Fixture, copyTables ...string) Request {
	return Request{Project: f.Project, Source: f.Main, Target: f.Branch("child"), CopyTables: copyTables}
}

// branch copies main, and returns the copy and its warnings.
func branch(t *testing.T, f *ct.Fixture, copyTables ...string) (cluster.Database, []string) {
	t.Helper()
	req := request(f, copyTables...)
	result, err := Schema(t.Context(), f.Cluster, f.Cluster, req)
	ct.Must(t, err)
	return req.Target, result.Warnings
}

// faithfulBranch copies main, and checks that the copy is equal and has no warnings.
func faithfulBranch(t *testing.T, f *ct.Fixture, copyTables ...string) cluster.Database {
	t.Helper()
	child, warnings := branch(t, f, copyTables...)
	wantWarnings(t, warnings)
	wantSameSchema(t, f.Main, child)
	return child
}

// withRoles puts the project's roles in place of :owner, :rw, :ro and :reader.
func withRoles(f *ct.Fixture, sql string) string {
	return strings.NewReplacer(":owner", f.Project.Owner.Name, ":rw", f.Project.ReadWrite.Name, ":ro", f.Project.ReadOnly.Name, ":reader", f.Project.Reader().Name).Replace(sql)
}

func schemaDump(t *testing.T, d cluster.Database) []string {
	t.Helper()
	server := ct.Superuser(t, "postgres").Config()
	cmd := exec.CommandContext(t.Context(), pgtest.Tools().Path("pg_dump"), "--schema-only")
	cmd.Env = []string{"PGHOST=" + server.Host, "PGPORT=" + ct.Value[string](t, ct.Superuser(t, "postgres"), "SHOW port"),
		"PGUSER=" + server.User, "PGPASSWORD=" + server.Password, "PGDATABASE=" + d.Name}
	dump, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("pg_dump: %v: %s", err, dump)
	}
	// Recent versions put a random key in these lines.
	return slices.DeleteFunc(strings.Split(string(dump), "\n"), func(line string) bool {
		return strings.HasPrefix(line, `\restrict `) || strings.HasPrefix(line, `\unrestrict `)
	})
}

func wantSameSchema(t *testing.T, source, target cluster.Database) {
	t.Helper()
	want, got := schemaDump(t, source), schemaDump(t, target)
	if slices.Equal(want, got) {
		return
	}
	for len(want) > 0 && len(got) > 0 && want[0] == got[0] {
		want, got = want[1:], got[1:]
	}
	t.Errorf("the dumps differ, from\n%s\nin the source and\n%s\nin the branch",
		strings.Join(want[:min(len(want), 8)], "\n"), strings.Join(got[:min(len(got), 8)], "\n"))
}

// wantWarnings checks that there is one warning for each phrase, in this order.
func wantWarnings(t *testing.T, warnings []string, phrases ...string) {
	t.Helper()
	if !slices.EqualFunc(warnings, phrases, strings.Contains) {
		t.Errorf("warnings are\n%s\nwant them to hold\n%s", strings.Join(warnings, "\n"), strings.Join(phrases, "\n"))
	}
}

func wantError(t *testing.T, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		t.Errorf("got error %v, want one with %q", err, phrase)
	}
}
