package main

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"time"

	"axiomdb/e2e/testcert"
	"axiomdb/internal/pg/pgtools"
)

const (
	poolSize     = 20
	startTimeout = time.Minute
	// clientTimeout is enough to load 15 GB.
	clientTimeout = 15 * time.Minute
	pollInterval  = 20 * time.Millisecond
)

// rig is a temporary folder and the servers that run in it.
type rig struct {
	options
	dir     string
	tools   pgtools.Tools
	account *syscall.Credential // who the servers run as; nil for our own user
	servers []server
	// cleanUps run in reverse, once the servers have stopped.
	cleanUps []func()
}

type server struct {
	process *os.Process
	exited  chan struct{}
}

func newRig(o options) (r *rig, err error) {
	r = &rig{options: o}
	if r.tools, err = pgtools.FindServer(o.pgBin, 0); err != nil {
		return nil, err
	}
	// PostgreSQL and PgBouncer refuse to run as root.
	if os.Geteuid() == 0 {
		nobody, err := user.Lookup("nobody")
		if err != nil {
			return nil, err
		}
		uid, _ := strconv.ParseUint(nobody.Uid, 10, 32)
		gid, _ := strconv.ParseUint(nobody.Gid, 10, 32)
		r.account = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	}
	if r.dir, err = os.MkdirTemp("", "axiomdb-bench-"); err != nil {
		return nil, err
	}
	if err := r.writeKeys(); err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

// writeKeys makes the one certificate of all servers, the TLS settings and axiomd's master key.
func (r *rig) writeKeys() error {
	if _, err := testcert.Write(r.dir); err != nil {
		return err
	}
	key := make([]byte, 32)
	rand.Read(key)
	return errors.Join(r.write("openssl.cnf", openSSLSettings), r.write("master.key", hex.EncodeToString(key)))
}

func (r *rig) close() {
	r.stopAllBut(0)
	for _, cleanUp := range slices.Backward(r.cleanUps) {
		cleanUp()
	}
	_ = os.RemoveAll(r.dir)
}

// stopAllBut keeps the servers that were started first.
func (r *rig) stopAllBut(keep int) {
	for _, s := range slices.Backward(r.servers[keep:]) {
		_ = s.process.Signal(os.Interrupt)
		giveUp := time.AfterFunc(startTimeout, func() { _ = s.process.Kill() })
		<-s.exited
		giveUp.Stop()
	}
	r.servers = r.servers[:keep]
}

func (r *rig) file(name string) string { return filepath.Join(r.dir, name) }

// write makes a file, and gives all that is in the folder to the servers' account.
func (r *rig) write(name, content string) error {
	if err := os.WriteFile(r.file(name), []byte(content), 0o600); err != nil || r.account == nil {
		return err
	}
	entries, err := fs.Glob(os.DirFS(r.dir), "*")
	for _, entry := range append(entries, ".") {
		err = errors.Join(err, os.Lchown(r.file(entry), int(r.account.Uid), int(r.account.Gid)))
	}
	return err
}

// command has its own process group, so that Ctrl-C reaches it only through close.
func (r *rig) command(account *syscall.Credential, program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = r.dir, r.environment()
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: account, Setpgid: true}
	return cmd
}

// environment keeps the developer's PG variables and ~/.postgresql out.
func (r *rig) environment() []string {
	return []string{"PATH=" + os.Getenv("PATH"), "HOME=" + r.dir, "LC_ALL=C", "OPENSSL_CONF=" + r.file("openssl.cnf")}
}

// client is one of PostgreSQL's client programs.
func (r *rig) client(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, r.tools.Path(program), args...)
	cmd.Dir, cmd.Env = r.dir, r.environment()
	return cmd
}

func (r *rig) runClient(ctx context.Context, program string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, clientTimeout)
	defer cancel()
	output, err := r.client(ctx, program, args...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", program, err, output)
	}
	return string(output), nil
}

// serve starts a server, and waits until ready succeeds.
func (r *rig) serve(ctx context.Context, cmd *exec.Cmd, ready func() error) (pid int, err error) {
	log, err := os.CreateTemp(r.dir, "*.log")
	if err != nil {
		return 0, err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	s := server{process: cmd.Process, exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait()
		close(s.exited)
	}()
	r.servers = append(r.servers, s)
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		if err = ready(); err == nil {
			return s.process.Pid, nil
		}
		select {
		case <-time.After(pollInterval):
			continue
		case <-s.exited:
			err = errors.New(cmd.ProcessState.String())
		case <-ctx.Done():
		}
		output, _ := os.ReadFile(log.Name())
		return 0, fmt.Errorf("%w\n%s", err, output)
	}
}

// absoluteProgram lets a program be started in the rig's folder.
func absoluteProgram(program string) (string, error) {
	found, err := exec.LookPath(program)
	if err != nil {
		return "", err
	}
	return filepath.Abs(found)
}

func freePorts(count int) (ports []int, err error) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		ports = append(ports, listener.Addr().(*net.TCPAddr).Port)
	}
	return ports, nil
}
