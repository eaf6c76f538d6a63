package console

import (
	"testing"

	"axiomdb/e2e/harness"
)

// The cluster stays closed, or it would get the projects of other tests.
func TestAnAdminRegistersAndRemovesACluster(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	b := signedIn(t, server, server.Token(t))
	b.tolerate("status of 400")

	b.click("Clusters")
	b.seeIn("default", "healthy")
	b.click("Register a cluster")
	b.fill("Name", "pg-2")
	b.fill("Admin URL", "pg2")
	b.click("Give it new projects from now on")
	b.click("Register cluster")
	b.see("must start with postgresql://")
	b.checkLayout("register-cluster")
	b.fill("Admin URL", harness.StartPostgres(t).URL("postgres"))
	b.click("Register cluster")
	b.see("Cluster pg-2", "Admin role")
	b.checkLayout("cluster-details")
	b.click("Close")
	b.seeIn("pg-2", "closed")
	b.checkLayout("clusters")

	b.click("Actions for pg-2")
	b.click("Remove")
	b.fill("Type pg-2 to confirm", "pg-2")
	b.click("Remove cluster")
	b.see("pg-2 is removed")
	b.seeNo("closed")
}
