package e2e

import (
	"bytes"
	"errors"
	"net/http"
	"os"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func TestOperatorsCertificateIsReloaded(t *testing.T) {
	t.Parallel()
	files, next := harness.NewCertificate(t), harness.NewCertificate(t)
	server := harness.Start(t, "--tls-cert", files.CertFile, "--tls-key", files.KeyFile)
	url := server.CreateProject(t, nil).Main.DatabaseURL
	verifiedBy := func(c harness.Certificate) string {
		return harness.WithParams(t, url, "sslmode=verify-full", "sslrootcert="+c.CAFile)
	}
	earlier := harness.Connect(t, verifiedBy(files))
	server.Call(t, http.MethodGet, "/ca.crt", nil).Expect(t, http.StatusNotFound)

	harness.WriteFile(t, files.CertFile, harness.ReadFile(t, next.CertFile))
	server.WaitForRecord(t, "keeping the previous TLS certificate")
	harness.Psql(t, verifiedBy(files), "SELECT 1")

	files.ReplaceWith(t, next)
	harness.Eventually(t, func() error {
		if !harness.ServedCertificate(t, server.DirectAddr).Equal(next.Leaf) {
			return errors.New("the old certificate is served")
		}
		return nil
	})
	harness.Psql(t, verifiedBy(next), "SELECT 1")
	harness.Exec(t, earlier, "SELECT 1")
}

func TestNewPublicHostReachesURLsAndCertificate(t *testing.T) {
	t.Parallel()
	const unreachable = "issued URLs may not reach the gateway"
	server := harness.Start(t)
	project := server.CreateProject(t, nil)
	ca := server.Call(t, http.MethodGet, "/ca.crt", nil).Expect(t, http.StatusOK).Body
	if !bytes.Equal(ca, harness.ReadFile(t, server.Path("ca.crt"))) || len(server.Records(unreachable)) > 0 {
		t.Error("/ca.crt is not the data folder's, or loopback counts as unreachable")
	}

	// An address reserved for documentation. Nothing connects to it.
	server.Args = []string{"--public-host", "2001:db8::5", "--public-pooled-port", "7000"}
	server.Restart(t)
	if warnings := server.Records(unreachable); len(warnings) != 1 || warnings[0].Text("listener") != "direct" {
		t.Errorf("want a warning for the port that has no balancer, got %v", warnings)
	}
	var moved harness.Branch
	server.Call(t, http.MethodGet, "/v1/branches/"+project.Main.ID+"/credentials", nil).Expect(t, http.StatusOK).Decode(t, &moved)
	if want := strings.Replace(project.Main.DatabaseURL, server.PooledAddr, "[2001:db8::5]:7000", 1); moved.DatabaseURL != want {
		t.Errorf("the URL is %s, want %s", moved.DatabaseURL, want)
	}
	if err := harness.ServedCertificate(t, server.DirectAddr).VerifyHostname("2001:db8::5"); err != nil {
		t.Error(err)
	}
	if !bytes.Equal(ca, harness.ReadFile(t, server.Path("ca.crt"))) {
		t.Error("the authority changed")
	}
	harness.Psql(t, harness.WithParams(t, project.Main.DirectURL, "sslmode=verify-full", "sslrootcert="+server.Path("ca.crt")), "SELECT 1")
}

func TestEmbeddedCatalogKeepsTheFoldersLatestAuthority(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	restartWithout := func(names ...string) string {
		t.Helper()
		server.Stop(t)
		for _, name := range names {
			if err := os.Remove(server.Path(name)); err != nil {
				t.Fatal(err)
			}
		}
		server.Start(t)
		return string(harness.ReadFile(t, server.Path("ca.crt")))
	}
	first := string(harness.ReadFile(t, server.Path("ca.crt")))
	second := restartWithout("ca.crt", "ca.key")
	if second == first {
		t.Error("a deleted authority, whose key may have leaked, came back")
	}
	if restartWithout("ca.crt", "ca.key", "server.crt", "server.key") != second {
		t.Error("a folder without any certificate did not get the latest authority")
	}
}

func TestAPIUsesTLSOffLoopbackUnlessAProxyDoes(t *testing.T) {
	t.Parallel()
	server := harness.New(t)
	server.Env["AXIOMDB_API_LISTEN"] = "0.0.0.0:0"
	answersOver := func(scheme string) bool {
		_, addr, _ := strings.Cut(server.APIURL, "://")
		server.APIURL = scheme + "://" + addr
		response, err := server.Do(harness.Request{Method: http.MethodGet, Path: "/v1/projects", Token: server.Token(t)})
		return err == nil && response.Status == http.StatusOK
	}
	server.Start(t)
	if !answersOver("https") || answersOver("http") {
		t.Error("off loopback the API must answer over TLS only")
	}
	server.Env["AXIOMDB_API_BEHIND_PROXY"] = "true"
	server.Restart(t)
	if !answersOver("http") {
		t.Error("behind a proxy the API must answer over plain HTTP")
	}
}
