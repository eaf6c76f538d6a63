//go:build linux

package cluster

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"testing"

	"axiomdb/e2e/harness"
)

const (
	balancerIP = "127.0.8.10"
	// proxyIP is where HAProxy's connections come from, as do all on loopback that choose no address.
	proxyIP = "127.0.0.1"

	clientIP   = "127.0.8.100" // the only one that the projects admit
	strangerIP = "127.0.8.101"
)

// installation has its catalog and its default cluster on Patroni.
type installation struct {
	ca                          *authority
	patroni                     *patroni
	plainAddress                string
	gateways, controls, workers []*harness.Server
	api                         *harness.Server // stands for both API servers, behind HAProxy

	sessions, transactions harness.Project // on Patroni, by pool mode
	elsewhere              harness.Project // on the plain cluster
}

func startInstallation(t *testing.T) *installation {
	s := &installation{ca: newAuthority(t)}
	s.patroni = startPatroni(t, s.ca)
	s.plainAddress = startPlainCluster(t, s.ca)

	balancer := newMachine(t, balancerIP, s.ca)
	direct, pooled, api := balancer.freeAddress(t), balancer.freeAddress(t), balancer.freeAddress(t)
	site := harness.NewSite(t, s.patroni.url("axiomdb_catalog"), s.patroni.url("postgres"))
	site.Env["AXIOMDB_PUBLIC_HOST"], site.Env["AXIOMDB_TRUSTED_PROXIES"] = balancerIP, proxyIP+"/32"
	site.IssueURLsFor(direct, pooled)
	for _, ip := range []string{"127.0.8.11", "127.0.8.12"} {
		for _, listener := range []string{"API", "DIRECT", "POOLED", "METRICS"} {
			site.Env["AXIOMDB_"+listener+"_LISTEN"] = ip + ":0"
		}
		s.gateways = append(s.gateways, site.Gateway(t))
		s.controls = append(s.controls, site.Control(t, "--api-behind-proxy"))
		s.workers = append(s.workers, site.Worker(t))
	}
	harness.StartAll(t, slices.Concat(s.gateways, s.controls, s.workers)...)
	s.startBalancer(t, balancer, map[string]string{"DIRECT_LISTEN": direct, "POOLED_LISTEN": pooled, "API_LISTEN": api})

	s.sessions, s.transactions = s.createProject(t, "session"), s.createProject(t, "transaction")
	s.api.Call(t, http.MethodPost, "/v1/clusters", harness.JSON{
		"name": "plain", "url": "postgresql://" + admin + "@" + s.plainAddress + "/postgres?sslmode=verify-full", "ca_certificate": string(s.ca.pem),
	}).Expect(t, http.StatusCreated)
	s.elsewhere = s.createProject(t, "transaction")
	if host := harness.Value[string](t, connect(t, s.elsewhere.Main.DirectURL), "SELECT host(inet_server_addr()) || ':' || inet_server_port()"); host != s.plainAddress {
		t.Fatalf("the third project is at %s, not on the empty cluster", host)
	}
	return s
}

func (s *installation) startBalancer(t *testing.T, m *machine, settings map[string]string) {
	certificate, key := s.ca.issue(t, m.ip)
	m.write(t, "axiomdb.pem", append(certificate, key...))
	for i, gateway := range s.gateways {
		name := fmt.Sprint("GATEWAY", i+1)
		settings[name+"_DIRECT"], settings[name+"_POOLED"] = gateway.DirectAddr, gateway.PooledAddr
		settings[name+"_METRICS_PORT"] = harness.ParseURL(t, gateway.MetricsURL).Port()
		settings[fmt.Sprint("API", i+1)] = harness.ParseURL(t, s.controls[i].APIURL).Host
	}
	m.configure(t, "haproxy/haproxy.env", "/etc/haproxy", settings)
	program, err := exec.LookPath("haproxy")
	if err != nil {
		program = "/usr/sbin/haproxy"
	}
	m.command = []string{program, "-db", "-f", m.install(t, "haproxy/haproxy.cfg")}
	m.start(t)

	s.api = &harness.Server{DataDir: t.TempDir(), APIURL: "https://" + settings["API_LISTEN"]}
	harness.WriteFile(t, s.api.Path("ca.crt"), s.ca.pem)
	for _, control := range s.controls {
		if token, err := os.ReadFile(control.Path("admin.token")); err == nil {
			harness.WriteFile(t, s.api.Path("admin.token"), token)
		}
	}
	s.awaitAPI(t, http.StatusOK)
}

// awaitAPI asks each server, and then HAProxy.
func (s *installation) awaitAPI(t *testing.T, status int) {
	t.Helper()
	for _, server := range append(slices.Clone(s.controls), s.api) {
		harness.Eventually(t, func() error {
			response, err := server.Do(harness.Request{Method: http.MethodGet, Path: "/v1/projects", Token: s.api.Token(t)})
			if err == nil && response.Status != status {
				return fmt.Errorf("%s answers %d, not %d: %s", server.APIURL, response.Status, status, response.Body)
			}
			return err
		})
	}
}

func (s *installation) createProject(t *testing.T, poolMode string) harness.Project {
	t.Helper()
	project := s.api.CreateProject(t, harness.JSON{"pool_mode": poolMode, "network_rules": []harness.JSON{{"cidr": clientIP}}})
	// It has no key, so that a statement that ran twice shows.
	harness.Exec(t, connect(t, project.Main.DirectURL), "CREATE TABLE ledger (writer text, entry bigint)")
	return project
}

// clientsOf counts a branch's connections at one gateway.
func clientsOf(t *testing.T, gateway *harness.Server, branch harness.Branch) (count int) {
	for _, series := range gateway.Scrape(t)["axiomdb_gateway_open_connections"].GetMetric() {
		for _, label := range series.GetLabel() {
			if label.GetValue() == branch.ID {
				count += int(series.GetGauge().GetValue())
			}
		}
	}
	return count
}

// awaitBalancing returns when HAProxy sends clients to both gateways.
func (s *installation) awaitBalancing(t *testing.T) {
	t.Helper()
	for _, gateway := range s.gateways {
		harness.Eventually(t, func() error {
			before := clientsOf(t, gateway, s.elsewhere.Main)
			for range 4 {
				defer connect(t, s.elsewhere.Main.DatabaseURL).Close(t.Context())
			}
			if clientsOf(t, gateway, s.elsewhere.Main) <= before {
				return fmt.Errorf("the gateway at %s gets no clients", gateway.PooledAddr)
			}
			return nil
		})
	}
}

func dialerAt(ip string) *net.Dialer {
	return &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(ip)}, Timeout: harness.Timeout}
}
