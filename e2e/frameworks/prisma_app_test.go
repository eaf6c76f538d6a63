package frameworks

import (
	"testing"

	"axiomdb/e2e/harness"
)

const prismaSchema = "prisma/schema.prisma"

// newPrismaApp sets up testdata's prisma6 or prisma7. The test fails if Node.js tries to reach another host.
func newPrismaApp(t *testing.T, version string, branch harness.Branch) app {
	t.Helper()
	a := newApp(t, branch, "prisma", version)
	a.linkNodeModules(t, version)
	a.write(t, prismaSchema, string(harness.ReadFile(t, a.path(prismaSchema)))+"\n"+string(harness.ReadFile(t, a.path("models.prisma"))))
	a.write(t, "refused-hosts", "")
	t.Cleanup(func() {
		if hosts := harness.ReadFile(t, a.path("refused-hosts")); len(hosts) > 0 {
			t.Errorf("Node.js tried to reach:\n%s", hosts)
		}
	})
	return a.with(
		"NODE_EXTRA_CA_CERTS="+harness.Shared(t).Path("ca.crt"),
		`NODE_OPTIONS=--require "`+a.path("offline.cjs")+`"`,
		"CHECKPOINT_DISABLE=1",
		"PRISMA_SCHEMA_ENGINE_BINARY=/usr/bin/false", // Prisma downloads the engine unless it is given one.
		"NO_COLOR=1",
	)
}

func prisma(args ...string) []string {
	return append([]string{"node", "node_modules/prisma/build/index.js"}, args...)
}
