package postmaster

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"runtime"
	"strconv"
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
func (s *Server) command(program string, args ...string) *exec.Cmd {
	cmd := s.tools.Command(context.Background(), program, args...)
	cmd.Env = append(cmd.Env, "TZ=UTC")
	cmd.Dir = "/" // Ours may be closed to that user.
	cmd.ExtraFiles = []*os.File{s.folder.handle}
	// In a session of its own it gets no Ctrl-C, so we decide when it stops.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Credential: s.folder.owner.credential()}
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

const (
	pollInterval = 10 * time.Millisecond
	// readyPoll is short because a client may be waiting for the start.
	readyPoll = time.Millisecond
	// immediateStopLimit outlasts the five seconds that PostgreSQL gives its own children.
	immediateStopLimit = 10 * time.Second
	slowStartNotice    = 10 * time.Second
)

// launch starts the postmaster and waits until it is ready. There is no time limit, since replaying the log can take long.
func (s *Server) launch(ctx context.Context) (*process, error) {
	if err := s.folder.write(hbaName, hbaFile); err != nil {
		return nil, err
	}
	args := []string{"-D", s.folder.childPath(dataName)}
	for _, option := range s.fixedSettings() {
		args = append(args, "-c", option.Name+"="+option.Value)
	}
	log := newServerLog(s.config.Logger)
	cmd := s.command("postgres", args...)
	cmd.Stderr = log
	p, err := startProcess(cmd)
	if err != nil {
		return nil, err
	}

	poll := time.NewTicker(readyPoll)
	defer poll.Stop()
	slow := time.After(slowStartNotice)
	for {
		select {
		case <-ctx.Done():
			_ = p.stop(ctx)
			return nil, ctx.Err()
		case <-p.exited:
			if p.cmd.ProcessState.Sys().(syscall.WaitStatus).Signal() == syscall.SIGKILL {
				return nil, ErrKilled
			}
			return nil, fmt.Errorf("PostgreSQL ended with %s: %s", p.exitReason(), log.startupComplaints())
		case <-slow:
			s.log(slog.LevelInfo, "waiting for %s to recover")
		case <-poll.C:
			if lock := s.folder.readLockFile(); lock.ready && lock.pid == cmd.Process.Pid {
				log.started()
				return p, nil
			}
		}
	}
}

// stop asks for a fast shutdown, and for an immediate one once ctx has ended.
func (p *process) stop(ctx context.Context) error {
	// Signalling fails only if the process has gone.
	if ctx.Err() == nil {
		_ = p.cmd.Process.Signal(syscall.SIGINT)
	}
	select {
	case <-p.exited:
		return nil
	case <-ctx.Done():
	}
	_ = p.cmd.Process.Signal(syscall.SIGQUIT)
	select {
	case <-p.exited:
		return nil
	case <-time.After(immediateStopLimit):
	}
	_ = p.cmd.Process.Kill()
	<-p.exited
	return fmt.Errorf("PostgreSQL did not stop within %s and was killed", immediateStopLimit)
}

// fixedSettings go on the command line, where neither a file nor ALTER SYSTEM overrides them.
func (s *Server) fixedSettings() []Option {
	return []Option{
		{"cluster_name", s.folder.marker},
		{"config_file", s.folder.childPath(settingsName)},
		{"hba_file", s.folder.childPath(hbaName)},
		{"listen_addresses", ""},
		{"port", port},
		{"unix_socket_directories", s.socketDir},
		{"unix_socket_permissions", "0700"},
		{"fsync", strconv.FormatBool(!s.config.Disposable)},
		{"full_page_writes", "on"},
		{"log_line_prefix", logLinePrefix},
		{"lc_messages", "C"},
	}
}
