package docs

import (
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/xfstest"
)

func TestTheRecipeForXFSKeepsTheDataAndMakesCopiesInstant(t *testing.T) {
	t.Parallel()
	xfstest.Require(t)
	p, err := readPage(repository(), "docs/operating/hosts.md")
	if err != nil {
		t.Fatal(err)
	}
	recipe := p.code[slices.IndexFunc(p.code, func(code excerpt) bool { return strings.Contains(code.text, "sudo mkfs.xfs") })].text

	server := harness.Start(t)
	project := server.CreateProject(t, nil)
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE kept AS SELECT 42")
	server.Stop(t)
	hostDir := server.Path("host")
	t.Cleanup(func() { _, _ = harness.Run("umount", "--lazy", hostDir) })
	env := []string{"PATH=" + os.Getenv("PATH") + ":/usr/sbin:/sbin", "HOST_DIR=" + hostDir, "SIZE=512M"}
	if output, err := harness.RunIn(t.TempDir(), env, "bash", "-euc", `sudo() { "$@"; }; `+recipe); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	server.Start(t)
	defer server.Stop(t) // before the unmount

	child := server.CopyBranch(t, project, harness.JSON{"slug": "clone", "copy": "data"})
	var shown struct {
		CopyMethod string `json:"copy_method"`
	}
	server.Call(t, http.MethodGet, "/v1/branches/"+child.ID, nil).Expect(t, http.StatusOK).Decode(t, &shown)
	if kept := harness.Psql(t, child.DirectURL, "TABLE kept"); kept != "42" || shown.CopyMethod != "reflink" {
		t.Errorf("the branch holds %q, by the method %q", kept, shown.CopyMethod)
	}
}
