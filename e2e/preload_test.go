package e2e

import (
	"net/http"
	"slices"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/pg/pgtest"
)

func TestABranchWithCronStartsWithItsHost(t *testing.T) {
	t.Parallel()
	major := pgtest.ToolsWithCron(t).Major
	server := harness.Start(t)
	project := server.CreateProject(t, harness.AllDedicated.With(harness.JSON{"sleep_after": "1s", "postgres_version": major}))
	server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID+"/policy", harness.JSON{"allowed_extensions": "pg_cron,pg_stat_statements"}).Expect(t, http.StatusOK)
	child := server.CreateBranch(t, project, "child")
	for _, name := range []string{"pg_cron", "pg_stat_statements"} {
		server.Call(t, http.MethodPost, "/v1/branches/"+child.ID+"/extensions", harness.JSON{"name": name}).Expect(t, http.StatusCreated)
	}
	harness.Psql(t, child.DatabaseURL, "SELECT count(*) FROM pg_stat_statements")
	harness.Psql(t, child.DirectURL, "SELECT cron.schedule('@reboot', 'CREATE TABLE ran ()')")
	expectChanges(t, server, child, "pg_cron", "pg_stat_statements")

	server.AwaitServerState(t, project.Main, "sleeping")
	server.Restart(t)
	server.AwaitServerState(t, child, "running")
	harness.Eventually(t, func() error {
		_, err := harness.TryPsql(harness.Tools(t), child.DirectURL, "TABLE ran")
		return err
	})
}

func TestBuiltInStatementsAreNoDifferenceFromASharedMain(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	expectChanges(t, server, server.CreateBranch(t, server.CreateProject(t, harness.SharedMain.With(nil)), "child"))
}

func expectChanges(t *testing.T, server *harness.Server, branch harness.Branch, want ...string) {
	t.Helper()
	var diff struct{ Changes []struct{ Name string } }
	server.Call(t, http.MethodGet, "/v1/branches/"+branch.ID+"/diff", nil).Expect(t, http.StatusOK).Decode(t, &diff)
	if !slices.EqualFunc(diff.Changes, want, func(c struct{ Name string }, name string) bool { return c.Name == name }) {
		t.Errorf("the branch differs from its parent in %v, and should in %v", diff.Changes, want)
	}
}
