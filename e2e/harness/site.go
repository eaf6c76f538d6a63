package harness

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"axiomdb/internal/embedded"
	"axiomdb/internal/secrets"
)

// WorkerBinary returns the path of square-dbctl, which it builds at the first call.
var WorkerBinary = builtOnDemand("square-dbctl")

// Site is an installation of separate programs, which share a catalog, a master key and a folder of backups.
type Site struct {
	// Env goes to each program that is made from now on.
	Env map[string]string
	// Postgres is set by StartSite.
	Postgres *embedded.Cluster
}

// NewSite returns a site on servers that exist. It runs nothing yet.
func NewSite(t testing.TB, catalogURL, clusterURL string) *Site {
	t.Helper()
	dir := t.TempDir()
	key := filepath.Join(dir, "master.key")
	WriteFile(t, key, secrets.GenerateMasterKey())
	return &Site{Env: map[string]string{
		"AXIOMDB_CATALOG_URL": catalogURL, "AXIOMDB_CLUSTER_URL": clusterURL, "AXIOMDB_MASTER_KEY_FILE": key,
		"AXIOMDB_BACKUP_DIR": filepath.Join(dir, "backups"), "AXIOMDB_METRICS_LISTEN": "127.0.0.1:0",
	}}
}

// StartSite is NewSite on a PostgreSQL of its own, which holds both the catalog and the branches.
func StartSite(t testing.TB) *Site {
	t.Helper()
	postgres := StartPostgres(t)
	site := NewSite(t, postgres.URL(embedded.CatalogDatabase), postgres.URL("postgres"))
	site.Postgres = postgres
	return site
}

// Gateway returns an `axiomd gateway` that has not started.
func (s *Site) Gateway(t testing.TB, args ...string) *Server {
	t.Helper()
	return s.add(t, args, Binary(), "gateway")
}

// Control returns an `axiomd control` that has not started. Call IssueURLsFor first, or its URLs name the default ports.
func (s *Site) Control(t testing.TB, args ...string) *Server {
	t.Helper()
	return s.add(t, args, Binary(), "control")
}

// Worker returns a square-dbctl that has not started.
func (s *Site) Worker(t testing.TB, args ...string) *Server {
	t.Helper()
	return s.add(t, args, WorkerBinary(t))
}

func (s *Site) add(t testing.TB, args []string, command ...string) *Server {
	t.Helper()
	server := New(t, args...)
	server.Command = command
	maps.Copy(server.Env, s.Env)
	return server
}

// IssueURLsFor makes later API servers issue URLs with the ports of a gateway or a balancer.
func (s *Site) IssueURLsFor(directAddr, pooledAddr string) {
	_, s.Env["AXIOMDB_PUBLIC_DIRECT_PORT"], _ = net.SplitHostPort(directAddr)
	_, s.Env["AXIOMDB_PUBLIC_POOLED_PORT"], _ = net.SplitHostPort(pooledAddr)
}

// StartAll starts servers at the same time, and waits until all are ready.
func StartAll(t testing.TB, servers ...*Server) {
	t.Helper()
	results := make(chan error)
	for _, server := range servers {
		go func() { results <- server.TryStart() }()
	}
	var err error
	for range servers {
		err = errors.Join(err, <-results)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// Via returns an issued URL with the address of one gateway's port.
func Via(t testing.TB, issued, addr string) string {
	t.Helper()
	u := ParseURL(t, issued)
	u.Host = addr
	return u.String()
}

// Replace has a gateway hand over to the binary at Command[0], and waits until only that accepts.
// The old process drains for over 10 s, and Stop waits for it. It cannot be replaced again before.
func (s *Server) Replace(t testing.TB) {
	t.Helper()
	if err := s.TryReplace(t); err != nil {
		t.Fatal(err)
	}
}

// TryReplace is Replace for a successor that may fail.
func (s *Server) TryReplace(t testing.TB) (refusal error) {
	t.Helper()
	from := len(s.Logs())
	s.Signal(t, syscall.SIGUSR2)
	Eventually(t, func() error {
		logs := s.Logs()[from:]
		if failed := findRecords(logs, "not replaced"); len(failed) > 0 {
			refusal = fmt.Errorf("%s\n%s", failed[0].Text("error"), logs)
			return nil
		}
		ready := findRecords(logs, "ready")
		if len(ready) == 0 || len(findRecords(logs, "replaced")) == 0 {
			return errors.New("the gateway does not hand over")
		}
		var err error
		s.process, err = os.FindProcess(int(ready[0]["pid"].(float64)))
		return err
	})
	return refusal
}
