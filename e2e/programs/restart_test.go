package programs

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

// supervisor hears what a gateway tells systemd, and reads its --pid-file.
type supervisor struct {
	socket  net.PacketConn
	pidFile string
}

func supervise(t *testing.T, gateway *harness.Server) supervisor {
	t.Helper()
	dir, err := os.MkdirTemp("", "notify") // The test's own folder is too deep for a socket.
	must(t, err)
	socket, err := net.ListenPacket("unixgram", filepath.Join(dir, "socket"))
	must(t, err)
	t.Cleanup(func() { must(t, errors.Join(socket.Close(), os.RemoveAll(dir))) })
	s := supervisor{socket: socket, pidFile: filepath.Join(dir, "pid")}
	gateway.Env["NOTIFY_SOCKET"], gateway.Env["AXIOMDB_PID_FILE"] = socket.LocalAddr().String(), s.pidFile
	return s
}

func (s supervisor) expect(t *testing.T, want string) {
	t.Helper()
	message := make([]byte, 100)
	must(t, s.socket.SetReadDeadline(time.Now().Add(harness.Timeout)))
	n, _, err := s.socket.ReadFrom(message)
	if err != nil || string(message[:n]) != want {
		t.Fatalf("systemd is told %q, want %q: %v", message[:n], want, err)
	}
}

func (s supervisor) expectServing(t *testing.T, pid int) {
	t.Helper()
	s.expect(t, fmt.Sprintf("MAINPID=%d\nREADY=1\n", pid))
	if got := string(harness.ReadFile(t, s.pidFile)); got != fmt.Sprintln(pid) {
		t.Errorf("the pid file holds %q, want %d", got, pid)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func awaitUnready(t *testing.T, server *harness.Server) {
	t.Helper()
	harness.Eventually(t, func() error {
		if status := probe(t, server, "/readyz").Status; status != http.StatusServiceUnavailable {
			return fmt.Errorf("/readyz of %v answers %d", server.Command, status)
		}
		return nil
	})
}

func TestReplacingTheBinaryRefusesNoClientAndCutsNoTransaction(t *testing.T) {
	t.Parallel()
	site := harness.StartSite(t)
	gateway, path := site.Gateway(t), filepath.Join(t.TempDir(), "axiomd")
	must(t, os.Symlink(harness.Binary(), path))
	gateway.Command[0] = path
	systemd := supervise(t, gateway)
	_, _, project := startWith(t, site, gateway)
	old := gateway.PID()
	systemd.expectServing(t, old)
	install := func(script string) {
		t.Helper()
		must(t, os.WriteFile(path+".new", []byte("#!/bin/sh\n"+script+"\n"), 0o700))
		must(t, os.Rename(path+".new", path))
	}
	expectFolderHeldBy := func(pid int) {
		t.Helper()
		second := site.Gateway(t)
		second.DataDir = gateway.DataDir
		expectRefusal(t, second, fmt.Sprint("in use by process ", pid))
	}

	insert := transacting("INSERT INTO entries VALUES (1)")
	clients := startLoad(t, 5*time.Millisecond, map[string]action{
		"direct": visiting(project.Main.DirectURL, insert),
		"pooled": visiting(project.Main.DatabaseURL, insert),
		"balancer": func(context.Context) error {
			response, err := gateway.Probe("/readyz")
			if err == nil && response.Status != http.StatusOK {
				err = fmt.Errorf("/readyz answers %d", response.Status)
			}
			return err
		},
	})
	held := harness.Connect(t, project.Main.DatabaseURL)
	harness.Exec(t, held, "BEGIN; INSERT INTO entries VALUES (2)")
	idle := harness.Connect(t, project.Main.DatabaseURL)

	realOne := fmt.Sprintf("exec '%s' \"$@\"", harness.Binary())
	for _, broken := range []string{"exit 0", realOne + " --master-key-file /absent", realOne + " --pid-file /absent/pid"} {
		install(broken)
		if gateway.TryReplace(t) == nil {
			t.Fatalf("the gateway gave way to %q", broken)
		}
		systemd.expectServing(t, old)
		clients.awaitProgress(t)
	}
	expectFolderHeldBy(old)
	harness.Exec(t, idle, "SELECT 1")

	install(realOne)
	gateway.Replace(t)
	systemd.expectServing(t, gateway.PID())
	ctx, cancel := context.WithTimeout(t.Context(), harness.Timeout)
	defer cancel()
	if _, err := idle.WaitForNotification(ctx); harness.SQLState(err) != "57P01" {
		t.Errorf("the old process leaves an idle client with %v", err)
	}
	harness.Exec(t, held, "COMMIT") // The old process is draining by now.
	if stopped := gateway.WaitForRecord(t, "stopped"); stopped["pid"] != float64(old) {
		t.Errorf("got %v, want process %d to stop", stopped, old)
	}
	clients.awaitProgress(t)
	clients.stop()
	expectFolderHeldBy(gateway.PID())
	want := fmt.Sprint(clients.done["direct"].Load() + clients.done["pooled"].Load() + 1)
	if got := harness.Psql(t, project.Main.DatabaseURL, "SELECT count(*) FROM entries"); got != want {
		t.Errorf("there are %s rows for %s commits", got, want)
	}

	// The successor passes on what it inherited. It refuses until the first process has quite gone.
	second := gateway.PID()
	harness.Eventually(t, func() error {
		err := gateway.TryReplace(t)
		systemd.expectServing(t, gateway.PID())
		return err
	})
	must(t, syscall.Kill(second, syscall.SIGTERM)) // It skips its grace.
	harness.Psql(t, project.Main.DatabaseURL, "SELECT 1")
	expectFolderHeldBy(gateway.PID())

	// Only now does systemd hear of a stop, and the successor frees what it inherited.
	gateway.Stop(t)
	systemd.expect(t, "STOPPING=1\n")
	gateway.Start(t)
}

func TestGatewayIsReadyWithoutTheCatalogAndDrainsOnSIGTERM(t *testing.T) {
	t.Parallel()
	site := harness.StartSite(t)
	gateway := site.Gateway(t)
	systemd := supervise(t, gateway)
	control, worker, project := startWith(t, site, gateway)
	client := harness.Connect(t, project.Main.DatabaseURL)
	harness.Exec(t, client, "BEGIN; INSERT INTO entries VALUES (1)")
	if err := control.TryReplace(t); err == nil || !strings.Contains(err.Error(), "restart this program instead") {
		t.Errorf("SIGUSR2 to an API server: %v", err)
	}

	superuser := harness.Connect(t, site.Postgres.URL("postgres"))
	harness.Exec(t, superuser, "ALTER DATABASE "+embedded.CatalogDatabase+" ALLOW_CONNECTIONS false")
	harness.Exec(t, superuser, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1", embedded.CatalogDatabase)
	awaitUnready(t, control)
	awaitUnready(t, worker)
	expectReady(t, gateway)

	gateway.Signal(t, syscall.SIGTERM)
	awaitUnready(t, gateway)
	probe(t, gateway, "/healthz").Expect(t, http.StatusOK)
	harness.Eventually(t, func() error {
		conn, err := net.Dial("tcp", gateway.PooledAddr)
		if err == nil {
			return errors.Join(errors.New("the port is still open"), conn.Close())
		}
		return nil
	})
	harness.Exec(t, client, "COMMIT")
	must(t, gateway.Wait())
	if _, err := os.Stat(systemd.pidFile); err == nil {
		t.Error("the pid file is left")
	}
	if got := harness.Psql(t, site.Postgres.URL(project.Main.Database), "TABLE entries"); got != "1" {
		t.Errorf("the table holds %q", got)
	}
}
