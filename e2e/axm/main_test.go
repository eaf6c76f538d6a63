// Package axm tests the built axm against a real server.
package axm

import (
	"testing"

	"axiomdb/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// newProject returns a project on the shared server, and an admin's axm whose current project it is.
func newProject(t *testing.T) (*harness.Axm, harness.Project) {
	t.Helper()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	return server.Axm(t).In(project), project
}
