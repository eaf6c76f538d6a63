package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/xfstest"
)

// No round of samples falls within this test, so each figure comes from the request before it.
func TestQuotaCountsSharedBlocksOnce(t *testing.T) {
	t.Parallel()
	const rows, database = 48_000_000, 12 << 20 // The second is more than an empty one takes.
	server := harness.Start(t, "--host-dir", filepath.Join(xfstest.New(t, 2<<30), "host"), "--sample-interval", "1h")
	project := server.CreateProject(t, harness.JSON{"storage_quota_gib": 0.1, "sleep_after": "1s"})
	harness.Psql(t, project.Main.DirectURL, quotaTables+"; ALTER TABLE ballast SET LOGGED;"+add48MB)
	clone := func(slug string, source harness.Branch) harness.Branch {
		return server.CopyBranch(t, project, harness.JSON{"slug": slug, "copy": "data", "source_branch_id": source.ID})
	}
	expectSizes := func(branch harness.Branch, storage, own int64) {
		t.Helper()
		harness.Eventually(t, func() error {
			if got := sizesOf(t, server, branch); got.Storage < storage || got.Storage > storage+database || got.Own == nil || *got.Own < own || *got.Own > own+database {
				return fmt.Errorf("%s has %v, want about %d bytes and %d of its own", branch.Slug, got, storage, own)
			}
			return nil
		})
	}
	expectUse := func(want int64) {
		t.Helper()
		if got := storageUsed(t, server, project); got < want || got > want+2*database {
			t.Errorf("the project uses %d bytes, want about %d", got, want)
		}
	}

	var clones []harness.Branch
	for n := range 4 {
		clones = append(clones, clone(fmt.Sprint("clone", n), project.Main))
	}
	expectSizes(clones[3], rows, 0)
	expectSizes(project.Main, rows, 0)
	expectUse(rows)

	reset := func(branch harness.Branch, kind string) {
		server.Call(t, http.MethodPost, "/v1/branches/"+branch.ID+"/reset", harness.JSON{"copy": kind}).Expect(t, http.StatusOK)
	}
	reset(clones[0], "schema")
	expectSizes(clones[0], 0, 0)
	reset(clones[0], "data")
	expectSizes(clones[0], rows, 0)
	expectUse(rows)
	expectEvents(t, server, project, "PROJECT_QUOTA_STATE_CHANGED", 0)

	// What a child adds is its own until it is cloned, and passes to that clone when the child goes.
	server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID, harness.JSON{"storage_quota_gib": 1}).Expect(t, http.StatusOK)
	harness.Psql(t, clones[1].DirectURL, add48MB)
	expectSizes(clones[1], 2*rows, rows)
	server.AwaitServerState(t, clones[1], "sleeping")
	heir := clone("heir", clones[1])
	expectSizes(heir, 2*rows, 0)
	expectUse(2 * rows)
	server.AwaitServerState(t, heir, "sleeping")
	server.Call(t, http.MethodDelete, "/v1/branches/"+clones[1].ID, nil).Expect(t, http.StatusOK)
	expectUse(2 * rows)
	expectSizes(heir, 2*rows, rows)
	if state := server.ServerState(t, heir); state != "sleeping" {
		t.Errorf("measuring has left a server %s", state)
	}
}
