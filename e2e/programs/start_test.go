package programs

import (
	"bytes"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
	"axiomdb/internal/secrets"
)

func expectRefusal(t *testing.T, server *harness.Server, cause string) {
	t.Helper()
	if err := server.TryStart(); err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), "exit status 1") {
		t.Errorf("%v: got %v, want a refusal with %q", server.Command, err, cause)
	}
}

func TestTwoOfEachStartAtOnceOnAnEmptyCatalog(t *testing.T) {
	t.Parallel()
	site := harness.StartSite(t)
	gateways := []*harness.Server{site.Gateway(t), site.Gateway(t)}
	controls := []*harness.Server{site.Control(t), site.Control(t)}
	all := []*harness.Server{gateways[0], gateways[1], controls[0], controls[1], site.Worker(t), site.Worker(t)}
	harness.StartAll(t, all...)

	catalog := harness.Connect(t, site.Postgres.URL(embedded.CatalogDatabase))
	if admins := harness.Value[int](t, catalog, "SELECT count(*) FROM users"); admins != 1 {
		t.Errorf("there are %d first admins", admins)
	}
	if harness.Value[bool](t, catalog, "SELECT position('PRIVATE KEY' IN sealed) > 0 FROM authority") {
		t.Error("the authority's key lies open in the catalog")
	}
	project := controls[0].CreateProject(t, nil)
	ca := controls[0].Path("ca.crt")
	if served := controls[1].Call(t, http.MethodGet, "/ca.crt", nil).Body; !bytes.Equal(served, harness.ReadFile(t, ca)) {
		t.Error("the API servers serve different authorities")
	}
	through := func(gateway *harness.Server, branch harness.Branch) string {
		return harness.WithParams(t, harness.Via(t, branch.DirectURL, gateway.DirectAddr), "sslmode=verify-full", "sslrootcert="+ca)
	}
	harness.Psql(t, through(gateways[0], project.Main), "CREATE TABLE t (id int)")
	harness.Psql(t, through(gateways[1], controls[1].CreateBranch(t, project, "copy")), "TABLE t")
	backup := controls[0].CreateBackup(t, project.Main)
	controls[1].Call(t, http.MethodGet, "/v1/backups/"+backup.ID+"/download", nil).Expect(t, http.StatusOK)

	for _, server := range all {
		expectReady(t, server)
		probe(t, server, "/healthz").Expect(t, http.StatusOK)
		probe(t, server, "/v1/projects").Expect(t, http.StatusNotFound)
		if server.Scrape(t)["go_goroutines"] == nil {
			t.Errorf("%v has no metrics", server.Command)
		}
	}
}

func TestEachProgramRefusesACatalogThatItCannotUse(t *testing.T) {
	t.Parallel()
	site := harness.StartSite(t)
	site.Gateway(t).Start(t)
	expectAllToRefuse := func(cause string, args ...string) {
		t.Helper()
		for _, server := range []*harness.Server{site.Gateway(t, args...), site.Control(t, args...), site.Worker(t, args...)} {
			expectRefusal(t, server, cause)
		}
	}
	expectRefusal(t, site.Worker(t, "--pg-bin", t.TempDir()), "--pg-bin")
	otherKey := filepath.Join(t.TempDir(), "key")
	harness.WriteFile(t, otherKey, secrets.GenerateMasterKey())
	expectAllToRefuse("another master key", "--master-key-file", otherKey)
	harness.Psql(t, site.Postgres.URL(embedded.CatalogDatabase), "INSERT INTO catalog_version (version_id, is_applied) VALUES (99999, true)")
	expectAllToRefuse("upgrade this program")
}

func TestOneProgramsClusterURLServesAllUnlessItIsWrong(t *testing.T) {
	t.Parallel()
	site := harness.StartSite(t)
	first, mistyped := site.Control(t), site.Control(t, "--cluster-url", site.Postgres.URL("absent"))
	delete(site.Env, "AXIOMDB_CLUSTER_URL")
	gateway, early := site.Gateway(t), site.Worker(t)
	harness.StartAll(t, gateway, early)
	gateway.WaitForRecord(t, "the default cluster has no address yet")

	first.Start(t)
	mistyped.Start(t)
	mistyped.WaitForRecord(t, "the server of --cluster-url does not answer")
	harness.Psql(t, harness.Via(t, first.CreateProject(t, nil).Main.DirectURL, gateway.DirectAddr), "SELECT 1")
}

func TestAFoldersOwnAuthorityIsNeverReplaced(t *testing.T) {
	t.Parallel()
	site := harness.StartSite(t)
	first, second := site.Gateway(t), site.Gateway(t)
	first.DataDir, second.DataDir = filepath.Dir(harness.NewCertificate(t).CAFile), filepath.Dir(harness.NewCertificate(t).CAFile)
	authorityOf := func(server *harness.Server) string { return string(harness.ReadFile(t, server.Path("ca.crt"))) }
	shared, own := authorityOf(first), authorityOf(second)

	first.Start(t)
	second.Start(t)
	second.WaitForRecord(t, "this data folder's certificate authority is not the one")
	third := site.Gateway(t)
	third.Start(t)
	if authorityOf(first) != shared || authorityOf(second) != own || authorityOf(third) != shared {
		t.Error("a folder lost its authority, or a new one did not get the first")
	}
}
