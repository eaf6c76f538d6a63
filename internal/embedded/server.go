package embedded

import (
	"context"
	"fmt"
	"strconv"
	"syscall"
	"time"
)

const (
	pollInterval = 10 * time.Millisecond
	// immediateStopLimit outlasts the five seconds that PostgreSQL gives its own children.
	immediateStopLimit = 10 * time.Second
	slowStartNotice    = 10 * time.Second
)

// server is one run of the postmaster.
type server struct {
	*process
}

// launch starts the postmaster and waits until it is ready. There is no time limit, since replaying the log can take long.
func (c *Cluster) launch(ctx context.Context) (*server, error) {
	if err := c.folder.write(hbaName, hbaFile); err != nil {
		return nil, err
	}
	args := []string{"-D", c.folder.childPath(dataName)}
	for _, option := range c.fixedSettings() {
		args = append(args, "-c", option.name+"="+option.value)
	}
	log := newServerLog(c.config.Logger)
	cmd := c.command("postgres", args...)
	cmd.Stderr = log
	process, err := startProcess(cmd)
	if err != nil {
		return nil, err
	}
	s := &server{process}

	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	slow := time.After(slowStartNotice)
	for {
		select {
		case <-ctx.Done():
			_ = s.stop(ctx)
			return nil, ctx.Err()
		case <-s.exited:
			return nil, fmt.Errorf("PostgreSQL ended with %s: %s", s.exitReason(), log.startupComplaints())
		case <-slow:
			c.config.Logger.Info("waiting for the embedded cluster to recover")
		case <-poll.C:
			if lock := c.folder.readLockFile(); lock.ready && lock.pid == cmd.Process.Pid {
				log.started()
				return s, nil
			}
		}
	}
}

// stop asks for a fast shutdown, and for an immediate one once ctx has ended.
func (s *server) stop(ctx context.Context) error {
	// Signalling fails only if the process has gone.
	if ctx.Err() == nil {
		_ = s.cmd.Process.Signal(syscall.SIGINT)
	}
	select {
	case <-s.exited:
		return nil
	case <-ctx.Done():
	}
	_ = s.cmd.Process.Signal(syscall.SIGQUIT)
	select {
	case <-s.exited:
		return nil
	case <-time.After(immediateStopLimit):
	}
	_ = s.cmd.Process.Kill()
	<-s.exited
	return fmt.Errorf("PostgreSQL did not stop within %s and was killed", immediateStopLimit)
}

// fixedSettings go on the command line, where neither a file nor ALTER SYSTEM overrides them.
func (c *Cluster) fixedSettings() []Option {
	return []Option{
		{"cluster_name", c.folder.marker},
		{"config_file", c.folder.childPath(settingsName)},
		{"hba_file", c.folder.childPath(hbaName)},
		{"listen_addresses", ""},
		{"port", port},
		{"unix_socket_directories", c.socketDir},
		{"unix_socket_permissions", "0700"},
		{"fsync", strconv.FormatBool(!c.config.Disposable)},
		{"full_page_writes", "on"},
		{"log_line_prefix", logLinePrefix},
		{"lc_messages", "C"},
	}
}
