//go:build linux

package cluster

import (
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

// machine is a loopback address and a folder, for one program that is not ours.
type machine struct {
	ip, dir string
	user    *syscall.Credential // nil for the test's own

	command []string
	env     []string
	cmd     *exec.Cmd
	exited  chan struct{}
}

// newMachine puts the authority's files in tls/.
func newMachine(t *testing.T, ip string, ca *authority) *machine {
	t.Helper()
	dir, err := os.MkdirTemp("", "axiomdb-cluster-") // Another user cannot enter t.TempDir.
	check(t, err)
	m := &machine{ip: ip, dir: dir, user: unprivilegedUser(t)}
	t.Cleanup(func() {
		if m.running() {
			m.kill(t)
		}
		if log, _ := os.ReadFile(m.path("log")); t.Failed() {
			t.Logf("the log of %s at %s ends with:\n%s", m.command, ip, log[max(0, len(log)-4000):])
		}
		check(t, os.RemoveAll(dir))
	})
	check(t, os.Mkdir(m.path("tls"), 0o700))
	m.own(t, ".")
	m.own(t, "tls")
	certificate, key := ca.issue(t, ip)
	m.write(t, "tls/ca.crt", ca.pem)
	m.write(t, "tls/server.crt", certificate)
	m.write(t, "tls/server.key", key)
	return m
}

func unprivilegedUser(t *testing.T) *syscall.Credential {
	if os.Geteuid() != 0 {
		return nil
	}
	nobody, err := user.Lookup("nobody")
	check(t, err)
	var credential syscall.Credential
	_, err = fmt.Sscan(nobody.Uid+" "+nobody.Gid, &credential.Uid, &credential.Gid)
	check(t, err)
	return &credential
}

func (m *machine) path(name string) string { return filepath.Join(m.dir, name) }

func (m *machine) own(t *testing.T, name string) {
	if m.user != nil {
		check(t, os.Chown(m.path(name), int(m.user.Uid), int(m.user.Gid)))
	}
}

func (m *machine) write(t *testing.T, name string, content []byte) string {
	harness.WriteFile(t, m.path(name), content)
	m.own(t, name)
	return m.path(name)
}

// install copies a file of deploy/ as it is.
func (m *machine) install(t *testing.T, name string) string {
	return m.write(t, filepath.Base(name), shipped(t, name))
}

func shipped(t *testing.T, name string) []byte {
	return harness.ReadFile(t, filepath.Join("..", "..", "deploy", name))
}

// configure takes the environment from a file of deploy/, with a folder moved to the machine's and some values changed.
func (m *machine) configure(t *testing.T, name, folder string, changes map[string]string) {
	changes = maps.Clone(changes)
	for line := range strings.Lines(string(shipped(t, name))) {
		variable, value, isSetting := strings.Cut(strings.TrimSpace(line), "=")
		if !isSetting || strings.HasPrefix(variable, "#") {
			continue
		}
		if changed, ok := changes[variable]; ok {
			value = changed
		} else if rest, ok := strings.CutPrefix(value, folder); ok {
			value = m.path(rest)
		} else if strings.Contains(value, "10.0.0.") {
			t.Fatalf("%s of %s still has the example's address", variable, name)
		}
		delete(changes, variable)
		m.env = append(m.env, variable+"="+value)
	}
	if len(changes) > 0 {
		t.Fatalf("%s does not set %v", name, changes)
	}
}

// freeAddress stays free: outgoing connections take their ports on 127.0.0.1.
func (m *machine) freeAddress(t *testing.T) string {
	listener, err := net.Listen("tcp", m.ip+":0")
	check(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

func (m *machine) prepare(command ...string) *exec.Cmd {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.Env = m.dir, append([]string{"PATH=" + os.Getenv("PATH"), "HOME=" + m.dir, "USER=nobody", "LC_ALL=C.UTF-8"}, m.env...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: m.user, Setpgid: true, Pdeathsig: syscall.SIGTERM}
	return cmd
}

func (m *machine) run(t *testing.T, command ...string) {
	t.Helper()
	if output, err := m.prepare(command...).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
}

func (m *machine) start(t *testing.T) {
	t.Helper()
	log, err := os.OpenFile(m.path("log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	check(t, err)
	defer log.Close()
	cmd, exited := m.prepare(m.command...), make(chan struct{})
	cmd.Stdout, cmd.Stderr = log, log
	check(t, cmd.Start())
	m.cmd, m.exited = cmd, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
}

func (m *machine) running() bool {
	select {
	case <-m.exited:
		return false
	default:
		return m.cmd != nil
	}
}

func (m *machine) stop(t *testing.T) {
	t.Helper()
	check(t, m.cmd.Process.Signal(syscall.SIGTERM))
	select {
	case <-m.exited:
	case <-time.After(harness.Timeout):
		t.Fatalf("%s does not stop", m.command)
	}
}

// kill is a power cut.
func (m *machine) kill(t *testing.T) {
	signal(m.freeze(t), syscall.SIGKILL)
	<-m.exited
}

// freeze stops every process of the machine, and returns them.
func (m *machine) freeze(t *testing.T) []int {
	return append(freezeFamily(t, m.cmd.Process.Pid), m.freezePostgres(t)...)
}

// freezePostgres needs the pid file, because Patroni detaches PostgreSQL.
func (m *machine) freezePostgres(t *testing.T) []int {
	content, _ := os.ReadFile(m.path("data/postmaster.pid"))
	line, _, _ := strings.Cut(string(content), "\n")
	pid, _ := strconv.Atoi(line)
	if workDir, _ := os.Readlink(fmt.Sprintf("/proc/%d/cwd", pid)); !strings.HasSuffix(workDir, filepath.Base(m.dir)+"/data") {
		return nil // The file is stale, and the number may be another process's by now.
	}
	return freezeFamily(t, pid)
}

func freezeFamily(t *testing.T, pid int) []int {
	family := []int{pid}
	signal(family, syscall.SIGSTOP)
	children, _ := exec.Command("ps", "-o", "pid=", "--ppid", strconv.Itoa(pid)).Output() // It fails if there are none.
	for field := range strings.FieldsSeq(string(children)) {
		child, err := strconv.Atoi(field)
		check(t, err)
		family = append(family, child)
	}
	signal(family, syscall.SIGSTOP)
	return family
}

func signal(pids []int, signal syscall.Signal) {
	for _, pid := range pids {
		_ = syscall.Kill(pid, signal) // It may just have ended.
	}
}
