package harness

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Server is one of the server programs, by default `axiomd serve`, with a data folder of its own. Change its exported settings only while it is stopped.
type Server struct {
	DataDir string
	// Command is the program and its subcommand. Args follow it.
	Command []string
	Args    []string
	// Env holds the AXIOMDB_ variables, which Args override. It starts with free
	// loopback ports, and keeps those that the first start got, so URLs survive a restart.
	Env map[string]string
	// User is who it runs as, if not the test's user.
	User *syscall.Credential

	// The addresses to connect to, known after a start. Those that the program lacks are empty.
	APIURL, DirectAddr, PooledAddr, MetricsURL string

	process      *os.Process // The one that serves, which after Replace is no child of ours.
	exited       chan struct{}
	exitErr      error
	killed       bool // by Kill, since the latest start
	stdout, logs output

	// What checkLogs takes its secrets from.
	exchanged output // the settings of each start, and the API's answers
	keys      []string
}

// Start returns a running private server, which is stopped when the test ends.
func Start(t testing.TB, args ...string) *Server {
	t.Helper()
	s := New(t, args...)
	s.Start(t)
	return s
}

// New is like Start, but leaves the starting to the test.
func New(t testing.TB, args ...string) *Server {
	t.Helper()
	s := newServer(filepath.Join(t.TempDir(), "data"))
	s.Command, s.Args = []string{Binary(), "serve"}, args
	s.showLogsOnFailure(t)
	t.Cleanup(func() {
		if s.running() {
			if err := s.stop(); err != nil {
				t.Error(err)
			}
		} else if s.killed {
			if err := s.endLeftovers(); err != nil {
				t.Error(err)
			}
		}
		if err := s.checkLogs(); err != nil {
			t.Error(err)
		}
	})
	return s
}

func newServer(dataDir string) *Server {
	return &Server{DataDir: dataDir, Env: map[string]string{
		"AXIOMDB_API_LISTEN":    "127.0.0.1:0",
		"AXIOMDB_DIRECT_LISTEN": "127.0.0.1:0",
		"AXIOMDB_POOLED_LISTEN": "127.0.0.1:0",
		"AXIOMDB_PUBLIC_HOST":   "127.0.0.1",
		"AXIOMDB_PG_BIN":        os.Getenv("AXIOMDB_PG_BIN"),
		"AXIOMDB_PG_OPTION":     "shared_buffers=64MB",
		"AXIOMDB_LOG_FORMAT":    "json",
		"AXIOMDB_LOG_LEVEL":     "debug",
	}}
}

// Start runs the server and waits until it says that it is ready.
func (s *Server) Start(t testing.TB) {
	t.Helper()
	if err := s.TryStart(); err != nil {
		t.Fatal(err)
	}
}

// TryStart is Start for a server that may refuse. The error then holds all that it wrote to stderr.
func (s *Server) TryStart() error {
	from := len(s.Logs())
	if err := s.Launch(); err != nil {
		return err
	}
	var ready Record
	err := poll(func() error {
		if records := findRecords(s.Logs()[from:], "ready"); len(records) > 0 {
			ready = records[0]
		} else if s.running() {
			return errors.New("axiomd does not get ready")
		}
		return nil
	})
	if ready == nil {
		_ = s.process.Kill()
		<-s.exited
		return fmt.Errorf("start axiomd: %w\n%s", errors.Join(err, s.exitErr), s.Logs()[from:])
	}
	s.noteKey()
	if ready["api"] != nil {
		s.APIURL = ready.Text("api_scheme") + "://" + s.keepPort("API", ready.Text("api"))
	}
	if ready["direct"] != nil {
		s.DirectAddr = s.keepPort("DIRECT", ready.Text("direct"))
		s.PooledAddr = s.keepPort("POOLED", ready.Text("pooled"))
	}
	if ready["metrics"] != nil {
		s.MetricsURL = "http://" + s.keepPort("METRICS", ready.Text("metrics"))
	}
	return nil
}

// Settings returns the variables that the server is started with, each as "NAME=value".
func (s *Server) Settings() []string {
	env := []string{"AXIOMDB_DATA_DIR=" + s.DataDir}
	for _, name := range slices.Sorted(maps.Keys(s.Env)) {
		env = append(env, name+"="+s.Env[name])
	}
	return env
}

// setting returns a flag's value from Args or Env, or "".
func (s *Server) setting(flag string) string {
	if i := slices.Index(s.Args, "--"+flag); i >= 0 && i+1 < len(s.Args) {
		return s.Args[i+1]
	}
	return s.Env["AXIOMDB_"+strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))]
}

// Launch runs the server without waiting for anything.
func (s *Server) Launch() error {
	if s.running() {
		return errors.New("axiomd is running already")
	}
	cmd := exec.Command(s.Command[0], slices.Concat(s.Command[1:], s.Args)...)
	cmd.Env = append(cleanEnv(), s.Settings()...)
	fmt.Fprintln(&s.exchanged, s.Args, s.Env)
	cmd.Dir, cmd.Stdout, cmd.Stderr = "/", &s.stdout, &s.logs
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.User, Setpgid: true}
	// A gateway has ended only when its successors, which share its output, have too.
	if !slices.Contains(s.Command, "gateway") {
		cmd.WaitDelay = time.Second
	}
	endWithTests(cmd.SysProcAttr)
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.process, s.exited, s.killed = cmd.Process, exited, false
	go func() {
		s.exitErr = cmd.Wait()
		close(exited)
	}()
	return nil
}

// keepPort pins a listener's free port for later starts, and returns its address on loopback.
func (s *Server) keepPort(listener, bound string) string {
	_, port, _ := net.SplitHostPort(bound)
	name := "AXIOMDB_" + listener + "_LISTEN"
	if host, free := strings.CutSuffix(s.Env[name], ":0"); free {
		s.Env[name] = host + ":" + port
	}
	if strings.HasPrefix(bound, "[::]:") || strings.HasPrefix(bound, "0.0.0.0:") {
		return "127.0.0.1:" + port
	}
	return bound
}

// Stop sends SIGTERM and expects a clean exit.
func (s *Server) Stop(t testing.TB) {
	t.Helper()
	if err := s.stop(); err != nil {
		t.Fatal(err)
	}
}

func (s *Server) stop() error {
	_ = s.process.Signal(syscall.SIGTERM) // If it has ended, Wait says how.
	return s.Wait()
}

// Restart stops the server and starts it again on the same data and ports.
func (s *Server) Restart(t testing.TB) {
	t.Helper()
	s.Stop(t)
	s.Start(t)
}

// Kill ends axiomd, and only it, with SIGKILL.
func (s *Server) Kill(t testing.TB) {
	t.Helper()
	if err := s.process.Kill(); err != nil {
		t.Fatal(err)
	}
	<-s.exited
	s.killed = true
}

// Signal sends a signal to the process that serves.
func (s *Server) Signal(t testing.TB, signal syscall.Signal) {
	t.Helper()
	if err := s.process.Signal(signal); err != nil {
		t.Fatal(err)
	}
}

// Interrupt does what Ctrl-C does: it sends SIGINT to axiomd's process group.
func (s *Server) Interrupt(t testing.TB) {
	t.Helper()
	if err := syscall.Kill(-s.PID(), syscall.SIGINT); err != nil {
		t.Fatal(err)
	}
}

// Wait waits for the process to end, and returns an error unless its status is 0.
func (s *Server) Wait() error {
	select {
	case <-s.exited:
	case <-time.After(Timeout):
		_ = s.process.Signal(syscall.SIGQUIT) // Go then prints every goroutine.
		<-s.exited
		return fmt.Errorf("axiomd did not stop:\n%s", s.Logs())
	}
	if s.exitErr != nil {
		return fmt.Errorf("axiomd ended with %w:\n%s", s.exitErr, lastLines(s.Logs(), 20))
	}
	return nil
}

// PID returns the id of the latest axiomd process.
func (s *Server) PID() int { return s.process.Pid }

// Path returns the path of a file in the data folder.
func (s *Server) Path(name string) string { return filepath.Join(s.DataDir, name) }

func (s *Server) running() bool {
	if s.process == nil {
		return false
	}
	select {
	case <-s.exited:
		return false
	default:
		return true
	}
}

// cleanEnv is our environment without the developer's own settings of AxiomDB, PostgreSQL and HTTP proxies.
func cleanEnv() []string {
	return slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(strings.ToUpper(entry), "=")
		return strings.HasPrefix(name, "AXIOMDB_") || strings.HasPrefix(name, "PG") || strings.HasSuffix(name, "_PROXY")
	})
}
