package harness

import (
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/embedded"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/secrets"
)

// SuperuserURL leads to a database of the embedded cluster, past the gateway. It changes with each start of axiomd.
func (s *Server) SuperuserURL(t testing.TB, database string) string {
	t.Helper()
	return s.superuserURL(t, s.Path("postgres"), database)
}

func (s *Server) superuserURL(t testing.TB, dir, database string) string {
	t.Helper()
	key, err := secrets.ReadMasterKey(s.keyPath())
	if err != nil {
		t.Fatal(err)
	}
	url, err := postmaster.RunningURL(dir, key.SuperuserPassword(), database)
	if err != nil {
		t.Fatal(err)
	}
	return url
}

// Superuser connects to a database of the embedded cluster, past the gateway.
func (s *Server) Superuser(t testing.TB, database string) *pgx.Conn {
	t.Helper()
	return Connect(t, s.SuperuserURL(t, database))
}

// Catalog connects to the catalog database as the superuser.
func (s *Server) Catalog(t testing.TB) *pgx.Conn {
	t.Helper()
	return s.Superuser(t, embedded.CatalogDatabase)
}

// PostmasterPID returns the process id of the embedded cluster's main process.
func (s *Server) PostmasterPID(t testing.TB) int {
	t.Helper()
	return PostmasterIn(t, s.Path("postgres"))
}

// PostmasterIn is PostmasterPID for the running server in a ServerDir.
func PostmasterIn(t testing.TB, dir string) int {
	t.Helper()
	line, _, _ := strings.Cut(string(ReadFile(t, filepath.Join(postmaster.DataDirIn(dir), "postmaster.pid"))), "\n")
	pid, err := strconv.Atoi(line)
	if err != nil || pid <= 1 {
		t.Fatalf("postmaster.pid begins with %q", line)
	}
	return pid
}

// KillPostgres ends the embedded cluster's main process with SIGKILL.
func (s *Server) KillPostgres(t testing.TB) {
	t.Helper()
	if err := syscall.Kill(s.PostmasterPID(t), syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
}
