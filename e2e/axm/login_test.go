package axm

import (
	"crypto/tls"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"axiomdb/e2e/harness"
)

func newUserToken(t *testing.T, server *harness.Server, email string) string {
	t.Helper()
	return prints(t, server.Axm(t), "users create "+email, "^paseto_v4_")
}

func TestLoginRemembersTheServerItsCAAndTheToken(t *testing.T) {
	t.Parallel()
	server, certificate := harness.Shared(t), harness.NewCertificate(t)
	pair, err := tls.LoadX509KeyPair(certificate.CertFile, certificate.KeyFile)
	if err != nil {
		t.Fatal(err)
	}
	front := httptest.NewUnstartedServer(forwardTo(t, server))
	front.TLS = &tls.Config{Certificates: []tls.Certificate{pair}}
	front.StartTLS()
	defer front.Close()
	email := server.CreateProject(t, nil).AppKey + "@example.com"
	token, axm := newUserToken(t, server, email), harness.NewAxm(t)

	axm.Reading(token).Fails(t, 8, "--ca-file", "login", front.URL, "--with-token")
	axm.Reading(token).Fails(t, 2, "no PEM certificate", "login", front.URL, "--with-token", "--ca-file", certificate.KeyFile)
	axm.Reading(token+"x").Fails(t, 3, "", "login", front.URL, "--with-token", "--ca-file", certificate.CAFile)
	axm.Fails(t, 3, "not logged in", "whoami", "--url", front.URL)

	terminal := axm.InTerminal(t, 200, "login", front.URL+"/", "--ca-file", certificate.CAFile)
	terminal.Await(t, "Paste your token")
	terminal.Type(t, token+"\n")
	if screen := terminal.End(t, 0); !strings.Contains(screen, "as "+email) || strings.Contains(screen, token) {
		t.Errorf("the terminal shows %q", screen)
	}
	if err := os.Remove(certificate.CAFile); err != nil {
		t.Fatal(err)
	}
	axm = axm.With("AXIOMDB_DATA_DIR", "")
	prints(t, axm, "whoami", "^Server\t"+front.URL+"$")
	axm.Fails(t, 3, "not logged in", "whoami", "--url", server.APIURL)
	settings := filepath.Join(axm.Env["AXIOMDB_CONFIG_DIR"], "axm.json")
	if info, err := os.Stat(settings); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the settings are %v (%v)", info, err)
	}

	says(t, axm, "logout --revoke", "Logged out")
	axm.Fails(t, 3, "not logged in", "whoami")
	server.AxmWithToken(t, token).Fails(t, 3, "revoked", "whoami")
	if strings.Contains(string(harness.ReadFile(t, settings)), token) {
		t.Error("the token is still saved")
	}
}

func TestAdminTokenGoesOnlyToItsRunningServer(t *testing.T) {
	t.Parallel()
	// Off loopback the API speaks TLS, which axm must verify without being told how.
	server := harness.Start(t, "--api-listen", "0.0.0.0:0")
	axm := server.Axm(t)
	prints(t, axm, "whoami", `(?s)admin@localhost.*https://.*from admin.token`)

	var calls atomic.Int32
	stranger := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	stranger.Config.ConnState = func(net.Conn, http.ConnState) { calls.Add(1) }
	stranger.Start()
	defer stranger.Close()
	axm.Fails(t, 3, "not logged in", "whoami", "--url", stranger.URL)

	// A crash leaves the address behind, and its port may go to anyone.
	server.Kill(t)
	harness.WriteFile(t, server.Path("api.json"), []byte(`{"version": 1, "url": "`+stranger.URL+`", "dial": "`+stranger.Listener.Addr().String()+`"}`))
	axm.Fails(t, 8, "no server is running there", "whoami")
	axm.Fails(t, 3, "not logged in", "whoami", "--url", stranger.URL)
	if calls.Load() > 0 {
		t.Error("axm called another server")
	}
	server.Start(t)
	prints(t, axm, "whoami", "admin@localhost")
}
