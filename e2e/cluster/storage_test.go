//go:build linux

package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
	"axiomdb/internal/pg/pgtools"
)

const (
	superuser = "postgres:superuser-secret"
	admin     = "axiomdb:admin-secret"

	createAdmin = "CREATE ROLE axiomdb LOGIN CREATEDB CREATEROLE PASSWORD 'admin-secret'"
)

func (ca *authority) url(login, database string, addresses ...string) string {
	return fmt.Sprintf("postgresql://%s@%s/%s?sslmode=verify-full&sslrootcert=%s", login, strings.Join(addresses, ","), database, ca.file)
}

func awaitLogin(t *testing.T, url string) (conn *pgx.Conn) {
	t.Helper()
	harness.Eventually(t, func() (err error) {
		conn, err = harness.TryConnect(t, url)
		return err
	})
	return conn
}

// startPlainCluster returns the address of a PostgreSQL without replication.
func startPlainCluster(t *testing.T, ca *authority) string {
	return newMachine(t, "127.0.8.24", ca).startPostgres(t, ca, harness.Tools(t))
}

func (m *machine) startPostgres(t *testing.T, ca *authority, tools pgtools.Tools, flags ...string) string {
	_, password, _ := strings.Cut(superuser, ":")
	m.run(t, tools.Path("initdb"), "-D", "data", "-U", "postgres", "--no-sync", "--auth=scram-sha-256", "--pwfile", m.write(t, "password", []byte(password)))
	address := m.freeAddress(t)
	_, port, _ := net.SplitHostPort(address)
	m.command = []string{tools.Path("postgres"), "-D", "data", "-h", m.ip, "-p", port, "-k", "", "-c", "max_connections=200",
		"-c", "ssl=on", "-c", "ssl_cert_file=../tls/server.crt", "-c", "ssl_key_file=../tls/server.key"}
	m.command = append(m.command, flags...)
	m.start(t)
	harness.Exec(t, awaitLogin(t, ca.url(superuser, "postgres", address)), createAdmin)
	return address
}

// patroni is a primary and its synchronous standby.
type patroni struct {
	ca               *authority
	etcd             string // its URL
	primary, standby *node
}

type node struct {
	*machine
	name, postgres, api string
}

// startPatroni returns when the primary works. The standby is then still being made.
func startPatroni(t *testing.T, ca *authority) *patroni {
	etcd := newMachine(t, "127.0.8.23", ca)
	p, peer := &patroni{ca: ca, etcd: "https://" + etcd.freeAddress(t)}, "https://"+etcd.freeAddress(t)
	etcd.configure(t, "etcd/etcd.env", "/etc/etcd", map[string]string{
		"ETCD_DATA_DIR": etcd.path("etcd"), "ETCD_LISTEN_CLIENT_URLS": p.etcd, "ETCD_ADVERTISE_CLIENT_URLS": p.etcd,
		"ETCD_LISTEN_PEER_URLS": peer, "ETCD_INITIAL_ADVERTISE_PEER_URLS": peer, "ETCD_INITIAL_CLUSTER": "db1=" + peer,
	})
	etcd.command = []string{"etcd"}
	etcd.start(t)
	harness.Eventually(t, func() error { return p.request(http.MethodGet, p.etcd+"/health", "") })

	p.primary, p.standby = p.newNode(t, "db1", "127.0.8.21"), p.newNode(t, "db2", "127.0.8.22")
	p.primary.start(t)
	p.awaitRole(t, p.primary, "primary")
	p.standby.start(t)
	conn := p.connect(t, p.primary)
	harness.Exec(t, conn, createAdmin)
	harness.Exec(t, conn, "CREATE DATABASE axiomdb_catalog OWNER axiomdb")
	return p
}

func (p *patroni) newNode(t *testing.T, name, ip string) *node {
	m := newMachine(t, ip, p.ca)
	n := &node{machine: m, name: name, postgres: m.freeAddress(t), api: m.freeAddress(t)}
	_, password, _ := strings.Cut(superuser, ":")
	m.configure(t, "patroni/patroni.env", "/var/lib/postgresql/axiomdb", map[string]string{
		"PATRONI_NAME": name, "PATRONI_ETCD_HOSTS": strings.TrimPrefix(p.etcd, "https://"),
		"PATRONI_RESTAPI_LISTEN": n.api, "PATRONI_RESTAPI_CONNECT_ADDRESS": n.api,
		"PATRONI_POSTGRESQL_LISTEN": n.postgres, "PATRONI_POSTGRESQL_CONNECT_ADDRESS": n.postgres,
		"PATRONI_POSTGRESQL_BIN_DIR": harness.Tools(t).Dir,
		"PATRONI_SUPERUSER_PASSWORD": password, "PATRONI_REPLICATION_PASSWORD": "replication-secret",
	})
	m.command = []string{"patroni", m.install(t, "patroni/patroni.yml")}
	return n
}

func (p *patroni) url(database string) string {
	return p.ca.url(admin, database, p.primary.postgres, p.standby.postgres)
}

func (p *patroni) connect(t *testing.T, n *node) *pgx.Conn {
	return awaitLogin(t, p.ca.url(superuser, "postgres", n.postgres))
}

// request calls etcd or Patroni, and expects 200.
func (p *patroni) request(method, url, body string) error {
	ctx, cancel := context.WithTimeout(context.Background(), harness.Timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return err
	}
	response, err := (&http.Transport{DisableKeepAlives: true, TLSClientConfig: p.ca.client}).RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if answer, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s: %s", url, response.Status, answer)
	}
	return nil
}

func (p *patroni) awaitRole(t *testing.T, n *node, role string) {
	t.Helper()
	harness.Eventually(t, func() error {
		err := p.request(http.MethodGet, "https://"+n.api+"/"+role, "")
		if err != nil {
			time.Sleep(200 * time.Millisecond) // Each request costs Patroni a handshake and a query.
		}
		return err
	})
}

// awaitStandby returns when a commit waits for the standby, and Patroni would promote it.
func (p *patroni) awaitStandby(t *testing.T) {
	t.Helper()
	conn := p.connect(t, p.primary)
	harness.Eventually(t, func() error {
		if !harness.Value[bool](t, conn, "SELECT EXISTS (SELECT FROM pg_stat_replication WHERE sync_state = 'sync')") {
			return errors.New("the primary has no synchronous standby")
		}
		return nil
	})
	p.awaitRole(t, p.standby, "synchronous")
}

// failOver does harm to the primary, and returns a time just before the standby was promoted.
func (p *patroni) failOver(t *testing.T, harm func()) (promoted time.Time) {
	t.Helper()
	conn := p.connect(t, p.standby)
	promoted = time.Now()
	harm()
	harness.Eventually(t, func() error {
		if asked := time.Now(); harness.Value[bool](t, conn, "SELECT pg_is_in_recovery()") {
			promoted = asked
			return errors.New("the standby is not promoted")
		}
		return nil
	})
	p.primary, p.standby = p.standby, p.primary
	return promoted
}

// expireLeader does to a primary that has stopped renewing its lease what etcd would do after Patroni's ttl.
func (p *patroni) expireLeader(t *testing.T) {
	for _, key := range []string{"members/" + p.primary.name, "leader"} {
		check(t, p.request(http.MethodDelete, p.etcd+"/v2/keys/service/axiomdb/"+key, ""))
	}
}
