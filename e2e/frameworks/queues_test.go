package frameworks

import (
	"testing"

	"axiomdb/e2e/harness"
)

func TestToolsThatSetUpTheirOwnTablesFindNothingPendingOnABranch(t *testing.T) {
	t.Parallel()
	migrate := []string{"node", "node_modules/node-pg-migrate/bin/node-pg-migrate.js", "up", "--database-url-var", "DIRECT_URL"}
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	onMain := newApp(t, project.Main, "queues").with("NODE_EXTRA_CA_CERTS="+server.Path("ca.crt"), "NO_COLOR=1")
	onMain.linkNodeModules(t, "queues")
	expectText(t, onMain.run(t, migrate...), "CREATE TABLE orders")
	onMain.run(t, "node", "queues.js")

	onBranch := onMain.on(server.CreateBranch(t, project, "preview"))
	expectText(t, onBranch.run(t, migrate...), "No migrations to run")
	// The branch has none of main's jobs, which it would run a second time.
	expectText(t, onBranch.run(t, "node", "queues.js"), "pg-boss: 1\n", "graphile-worker: 1")
}
