package embedded

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"
)

// process is a child that has been started.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
	err    error // Set before exited is closed.
}

// command prepares one of PostgreSQL's programs to run as the cluster's user.
func (c *Cluster) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(c.tools.Path(program), args...)
	cmd.Dir = "/" // Ours may be closed to that user.
	// Our environment may hold secrets, and PG* variables would change the server.
	cmd.Env = []string{"LC_ALL=C", "TZ=UTC"}
	for _, name := range []string{"PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"} {
		if value, ok := os.LookupEnv(name); ok {
			cmd.Env = append(cmd.Env, name+"="+value)
		}
	}
	cmd.ExtraFiles = []*os.File{c.folder.handle}
	// In a session of its own it gets no Ctrl-C, so we decide when it stops.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Credential: c.folder.owner.credential()}
	stopWithParent(cmd.SysProcAttr)
	// The children of a killed server keep its output open.
	cmd.WaitDelay = 100 * time.Millisecond
	return cmd
}

func startProcess(cmd *exec.Cmd) (*process, error) {
	p := &process{cmd: cmd, exited: make(chan struct{})}
	started := make(chan error)
	go func() {
		// To stopWithParent, the parent is the thread that started the child.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err != nil {
			return
		}
		if p.err = cmd.Wait(); errors.Is(p.err, exec.ErrWaitDelay) {
			p.err = nil
		}
		close(p.exited)
	}()
	err := <-started
	if user := cmd.SysProcAttr.Credential; user != nil && errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("run PostgreSQL as user %d, who must be able to reach its programs: %w", user.Uid, err)
	}
	return p, err
}

func (p *process) exitReason() string { return p.cmd.ProcessState.String() }
