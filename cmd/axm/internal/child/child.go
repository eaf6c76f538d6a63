// Package child runs a user's command as a shell would, and outlives it to clean up.
package child

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Grace is how long a command has to end after a signal. CI systems and docker stop
// kill everything after 10 seconds, and the cleaning up needs some of those.
const Grace = 5 * time.Second

// Command is a program that was found, with its arguments and environment.
type Command struct {
	path string
	args []string
	env  []string
}

// StartError means that a command could not be run. Status is what a shell would exit with.
type StartError struct {
	Status int
	Err    error
}

func (e *StartError) Error() string { return e.Err.Error() }

func startError(program string, err error) error {
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		hint := "check its name and the PATH"
		if strings.ContainsAny(program, " |&;") {
			hint = "give its words one by one, or hand the line to sh -c"
		}
		return &StartError{127, fmt.Errorf("the command %q was not found: %s", program, hint)}
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	return &StartError{126, fmt.Errorf("the command %q cannot be run (%w): it must be an executable program, or a script that begins with #!", program, err)}
}

// Find looks a program up. The command starts out with our environment.
func Find(program string, args ...string) (*Command, error) {
	path, err := exec.LookPath(program)
	if err != nil && !errors.Is(err, exec.ErrDot) { // The user's PATH may well hold node_modules/.bin.
		return nil, startError(program, err)
	}
	return &Command{path: path, args: append([]string{program}, args...), env: os.Environ()}, nil
}

// Prepend puts arguments before those that the command has.
func (c *Command) Prepend(args ...string) { c.args = slices.Insert(c.args, 1, args...) }

// Setenv sets a variable for the command, or removes it if the value is empty.
func (c *Command) Setenv(name, value string) {
	c.env = slices.DeleteFunc(c.env, func(entry string) bool { return strings.HasPrefix(entry, name+"=") })
	if value != "" {
		c.env = append(c.env, name+"="+value)
	}
}

// Become replaces this process with the command, and returns only if it cannot.
func (c *Command) Become() error {
	return startError(c.args[0], syscall.Exec(c.path, c.args, c.env))
}

// Signals holds off the signals that would end this process.
type Signals chan os.Signal

// HoldSignals keeps this process alive from now on. What nohup ignores stays ignored, for the command too.
func HoldSignals() Signals {
	signals := make(Signals, 8)
	for _, s := range []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT} {
		if !signal.Ignored(s) {
			signal.Notify(signals, s)
		}
	}
	// Otherwise a message to a closed pipe, as after `| head`, is fatal.
	signal.Notify(make(Signals, 1), syscall.SIGPIPE)
	return signals
}

// Run runs the command, passes signals on to it, and returns its exit status: 128 plus the signal if one ended it.
func (c *Command) Run(signals Signals) (int, error) {
	// On a terminal the command stays in our process group, so that it can read there and Ctrl-Z
	// stops both. Elsewhere it leads its own, so that a signal reaches all that it started, once.
	terminal, err := os.Open("/dev/tty")
	ownGroup := err != nil
	if !ownGroup {
		defer terminal.Close()
	}
	cmd := &exec.Cmd{
		Path: c.path, Args: c.args, Env: c.env, Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
		SysProcAttr: &syscall.SysProcAttr{Setpgid: ownGroup},
	}
	endWithParent(cmd.SysProcAttr)
	if err := cmd.Start(); err != nil {
		return 0, startError(c.args[0], err)
	}
	send := func(s os.Signal) {
		if ownGroup {
			_ = syscall.Kill(-cmd.Process.Pid, s.(syscall.Signal))
		} else {
			_ = cmd.Process.Signal(s)
		}
	}
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()

	var overdue <-chan time.Time
	for {
		select {
		case s := <-signals:
			// The command got this one from the keyboard too, and may go on: in psql it cancels a query.
			if (s == syscall.SIGINT || s == syscall.SIGQUIT) && !ownGroup && inForeground(terminal) {
				continue
			}
			send(s)
			if overdue == nil {
				overdue = time.After(Grace)
			}
		case <-overdue:
			send(syscall.SIGKILL)
		case err := <-ended:
			if cmd.ProcessState == nil {
				return 0, fmt.Errorf("wait for %s: %w", c.args[0], err)
			}
			if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
				return StatusAfter(status.Signal()), nil
			}
			return cmd.ProcessState.ExitCode(), nil
		}
	}
}

// StatusAfter returns the exit status by which shells report that a signal ended a command.
func StatusAfter(s os.Signal) int { return 128 + int(s.(syscall.Signal)) }

func inForeground(terminal *os.File) bool {
	group, err := unix.IoctlGetInt(int(terminal.Fd()), unix.TIOCGPGRP)
	return err == nil && group == syscall.Getpgrp()
}
