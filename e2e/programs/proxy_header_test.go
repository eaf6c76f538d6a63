package programs

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pires/go-proxyproto"

	"axiomdb/e2e/harness"
)

func TestHTTPListenersTakeAProxyHeaderFromTrustedAddresses(t *testing.T) {
	t.Parallel()
	const client, localV2 = "203.0.113.7", "\r\n\r\n\x00\r\nQUIT\n\x20\x00\x00\x00"
	header := proxyproto.HeaderProxyFromAddrs(2, &net.TCPAddr{IP: net.ParseIP(client), Port: 1000}, &net.TCPAddr{IP: net.ParseIP("10.0.0.1"), Port: 443})
	if err := header.SetTLVs([]proxyproto.TLV{{Type: proxyproto.PP2_TYPE_NOOP, Value: make([]byte, 500)}}); err != nil {
		t.Fatal(err)
	}
	padded, err := header.Format()
	if err != nil {
		t.Fatal(err)
	}
	site := harness.StartSite(t)
	plain := site.Control(t, "--trusted-proxies", "127.0.0.1", "--metrics-listen", "127.0.0.1:0")
	secured := site.Control(t, "--trusted-proxies", "127.0.0.1", "--api-listen", "0.0.0.0:0")
	wary := site.Control(t, "--trusted-proxies", "10.0.0.0/8", "--metrics-listen", "127.0.0.1:0")
	harness.StartAll(t, plain, secured, wary)

	dial := func(base string) net.Conn {
		conn, err := net.Dial("tcp", harness.ParseURL(t, base).Host)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		_ = conn.SetDeadline(time.Now().Add(harness.Timeout))
		return conn
	}
	// It returns the body of a 200, and otherwise nothing.
	get := func(server *harness.Server, base, path, preamble, headers string) string {
		conn := dial(base)
		_, _ = io.WriteString(conn, preamble)
		if strings.HasPrefix(base, "https:") {
			conn = tls.Client(conn, &tls.Config{RootCAs: server.Roots(), ServerName: "127.0.0.1"})
		}
		_, _ = io.WriteString(conn, "GET "+path+" HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer "+server.Token(t)+"\r\n"+headers+"\r\n")
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if err != nil {
			return ""
		}
		defer response.Body.Close()
		if body, _ := io.ReadAll(response.Body); response.StatusCode == http.StatusOK {
			return string(body)
		}
		return ""
	}

	v1 := "PROXY TCP4 " + client + " 10.0.0.1 1000 443\r\n"
	for preamble, want := range map[string]string{"": "127.0.0.1", localV2: "127.0.0.1", "PROXY UNKNOWN\r\n": "127.0.0.1", v1: client, string(padded): client} {
		if got := get(plain, plain.MetricsURL, "/readyz", preamble, ""); got != "ok\n" {
			t.Errorf("after %.30q the health check gets %q", preamble, got)
		}
		for _, server := range []*harness.Server{plain, secured} {
			if got := get(server, server.APIURL, "/v1/network/current-ip", preamble, ""); !strings.Contains(got, `"`+want+`"`) {
				t.Errorf("after %.30q %s answers %q, want %s", preamble, server.APIURL, got, want)
			}
		}
	}
	// A TCP balancer passes on whatever its client writes.
	if got := get(plain, plain.APIURL, "/v1/network/current-ip", v1, "X-Forwarded-For: 192.0.2.1\r\n"); !strings.Contains(got, `"`+client+`"`) {
		t.Errorf("a client's own X-Forwarded-For gives %q", got)
	}
	for server, preamble := range map[*harness.Server]string{wary: v1, plain: "PROXY TCP4 nonsense\r\n"} {
		for _, base := range []string{server.APIURL, server.MetricsURL} {
			if get(server, base, "/healthz", preamble, "") != "" || get(server, base, "/healthz", "", "") == "" {
				t.Errorf("%s must refuse %q, and go on serving", base, preamble)
			}
		}
	}
}
