// Package programs tests the gateway, the API and the worker as processes of their own.
package programs

import (
	"net/http"
	"testing"

	"axiomdb/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// startWith starts gateway, then an API server that issues its ports and a worker, and makes a project with an empty table.
func startWith(t *testing.T, site *harness.Site, gateway *harness.Server) (control, worker *harness.Server, project harness.Project) {
	t.Helper()
	gateway.Start(t)
	site.IssueURLsFor(gateway.DirectAddr, gateway.PooledAddr)
	control, worker = site.Control(t), site.Worker(t)
	harness.StartAll(t, control, worker)
	project = control.CreateProject(t, nil)
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE entries (id bigint)")
	return control, worker, project
}

func probe(t *testing.T, server *harness.Server, path string) harness.Response {
	t.Helper()
	response, err := server.Probe(path)
	if err != nil {
		t.Fatal(err)
	}
	return response
}

func expectReady(t *testing.T, server *harness.Server) {
	t.Helper()
	probe(t, server, "/readyz").Expect(t, http.StatusOK)
}
