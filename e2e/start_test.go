package e2e

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"axiomdb/e2e/harness"
)

func expectNoStart(t *testing.T, server *harness.Server, phrases ...string) {
	t.Helper()
	err := server.TryStart()
	if err == nil {
		t.Fatal("axiomd started")
	}
	for _, phrase := range append(phrases, "exit status 1") {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("the refusal lacks %q: %v", phrase, err)
		}
	}
}

func expectWorkingProject(t *testing.T, server *harness.Server) harness.Project {
	t.Helper()
	return expectWorkingProjectIn(t, server, harness.Layout{})
}

func expectWorkingProjectIn(t *testing.T, server *harness.Server, layout harness.Layout) harness.Project {
	t.Helper()
	project := server.CreateProject(t, layout.With(nil))
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE kept AS SELECT 42 AS answer")
	if count := harness.Psql(t, server.CreateBranch(t, project, "copy").DatabaseURL, "SELECT count(*) FROM kept"); count != "0" {
		t.Errorf("the branch has %s rows", count)
	}
	return project
}

func ownerOf(t *testing.T, path string) uint32 {
	t.Helper()
	info, err := os.Stat(path)
	if err != nil {
		t.Fatal(err)
	}
	return info.Sys().(*syscall.Stat_t).Uid
}

// awkwardPath is too long for a socket, and holds what shells, settings and URLs treat specially.
func awkwardPath(parent string) string {
	return filepath.Join(parent, strings.Repeat("deep/", 60), `it's "my" $data, 100% ü\#`)
}

func TestDataFolderOfAnyDepthAndName(t *testing.T) {
	t.Parallel()
	closed := t.TempDir() // Under root, PostgreSQL's user cannot enter it.
	if err := os.Chmod(closed, 0o700); err != nil {
		t.Fatal(err)
	}
	server := harness.New(t)
	server.DataDir = awkwardPath(closed)
	server.Start(t)
	expectWorkingProject(t, server)

	if ownerOf(t, server.Path("postgres/data/postmaster.pid")) == 0 {
		t.Error("PostgreSQL runs as root")
	}
	for path, want := range map[string]os.FileMode{closed: 0o700, server.DataDir: 0o700, server.Path("admin.token"): 0o600, server.Path("master.key"): 0o600} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != want {
			t.Errorf("%s is %v, want mode %v: %v", path, info, want, err)
		}
	}
}

func TestOrdinaryUserNeedsNoSettings(t *testing.T) {
	t.Parallel()
	home, err := os.MkdirTemp("/tmp", "axiomdb-home-")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(home) })
	server := harness.New(t)
	if os.Geteuid() == 0 {
		const nobody = 65534
		server.User = &syscall.Credential{Uid: nobody, Gid: nobody}
		if err := os.Chown(home, nobody, nobody); err != nil {
			t.Fatal(err)
		}
	}
	state := awkwardPath(home)
	server.DataDir = filepath.Join(state, "axiomdb")
	server.Env["AXIOMDB_DATA_DIR"], server.Env["HOME"], server.Env["XDG_STATE_HOME"], server.Env["TMPDIR"] = "", home, state, home
	server.Start(t)
	expectWorkingProject(t, server)
	if owner := ownerOf(t, server.Path("postgres/data/postmaster.pid")); owner != ownerOf(t, home) {
		t.Errorf("PostgreSQL runs as user %d", owner)
	}
}

func TestTakenDefaultPortIsReplacedAndRemembered(t *testing.T) {
	t.Parallel()
	// If someone else has it, it is just as taken.
	holder, err := net.Listen("tcp", "127.0.0.1:5432")
	if err != nil && !errors.Is(err, syscall.EADDRINUSE) {
		t.Fatal(err)
	}
	server := harness.New(t)
	delete(server.Env, "AXIOMDB_DIRECT_LISTEN")
	delete(server.Env, "AXIOMDB_PUBLIC_HOST")
	server.Start(t)
	if holder != nil {
		holder.Close()
	}

	port := server.WaitForRecord(t, "the default port is taken").Text("port")
	project := server.CreateProject(t, nil)
	if host := harness.ParseURL(t, project.Main.DirectURL).Host; port == "5432" || host != "localhost:"+port {
		t.Fatalf("the notice names port %s, and the URL %s", port, host)
	}
	server.Restart(t)
	if server.DirectAddr != "127.0.0.1:"+port {
		t.Fatalf("after the restart it listens on %s, not on port %s", server.DirectAddr, port)
	}
	harness.Psql(t, project.Main.DirectURL, "SELECT 1")
}

func TestTakenExplicitPortFailsTheStart(t *testing.T) {
	t.Parallel()
	holder, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer holder.Close()
	for _, flag := range []string{"--api-listen", "--direct-listen", "--pooled-listen"} {
		expectNoStart(t, harness.New(t, flag, holder.Addr().String()), "address already in use", flag)
	}
}

func TestSecondProcessOnTheDataFolderIsRefused(t *testing.T) {
	t.Parallel()
	first, second := harness.Shared(t), harness.New(t)
	second.DataDir = first.DataDir
	expectNoStart(t, second, fmt.Sprint("in use by process ", first.PID()))
	first.Call(t, http.MethodGet, "/readyz", nil).Expect(t, http.StatusOK)
}

func TestDataOpensOnlyUnderItsMasterKey(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	project := server.CreateProject(t, nil)
	server.Stop(t)
	moved := filepath.Join(t.TempDir(), "moved.key")
	if err := os.Rename(server.Path("master.key"), moved); err != nil {
		t.Fatal(err)
	}
	expectNoStart(t, server, "master.key is missing")

	harness.WriteFile(t, server.Path("master.key"), []byte(strings.Repeat("ab", 32)))
	expectNoStart(t, server, "another master key")

	server.Args = []string{"--master-key-file", moved}
	server.Start(t)
	harness.Psql(t, project.Main.DatabaseURL, "SELECT 1")
}

func TestLostAdminTokenIsReplaced(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	project := server.CreateProject(t, nil)
	harness.WriteFile(t, server.Path("admin.token"), []byte("paseto_v4_damaged"))
	server.Restart(t)
	server.Call(t, http.MethodGet, "/v1/projects/"+project.ID, nil).Expect(t, http.StatusOK)
}

func TestBadSettingsAreNamed(t *testing.T) {
	t.Parallel()
	missing := filepath.Join(t.TempDir(), "missing")
	for want, args := range map[string][]string{
		"unknown flag: --data-folder":            {"--data-folder", "x"},
		"--direct-listen (AXIOMDB_DIRECT_LISTEN": {"--direct-listen", "5432"},
		"fsync cannot be changed":                {"--pg-option", "fsync=off"},
		`parameter "shard_buffers"`:              {"--pg-option", "shard_buffers=1GB"},
		"it has no program pg_dump":              {"--pg-bin", missing},
		"read the TLS certificate":               {"--tls-cert", missing, "--tls-key", missing},
		"read the master key":                    {"--master-key-file", missing},
		"create the data folder":                 {"--data-dir", harness.Binary()},
	} {
		expectNoStart(t, harness.New(t, args...), want)
	}
}

// expectKeptRow checks that what expectWorkingProject wrote is there.
func expectKeptRow(t *testing.T, url string) {
	t.Helper()
	if answer := harness.Psql(t, url, "TABLE kept"); answer != "42" {
		t.Errorf("the table holds %q", answer)
	}
}
