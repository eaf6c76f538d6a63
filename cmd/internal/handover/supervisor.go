package handover

import (
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"axiomdb/internal/atomicfile"
)

const notifyTimeout = 5 * time.Second

// Supervisor is whoever started the program: systemd, or a script that reads a file.
type Supervisor struct {
	PIDFile string // Empty for none.
}

// Ready names this process as the one that serves.
func (s Supervisor) Ready() error {
	if s.PIDFile != "" {
		if err := atomicfile.Write(s.PIDFile, fmt.Appendln(nil, os.Getpid()), 0o644); err != nil {
			return fmt.Errorf("%w: choose another --pid-file", err)
		}
	}
	return notify(fmt.Sprintf("MAINPID=%d\nREADY=1\n", os.Getpid()))
}

// Stopping says that the service ends, with no successor.
func (Supervisor) Stopping() error { return notify("STOPPING=1\n") }

// Leave removes the file, unless it names another process by now.
func (s Supervisor) Leave() error {
	if text, _ := os.ReadFile(s.PIDFile); string(text) != fmt.Sprintln(os.Getpid()) {
		return nil
	}
	return os.Remove(s.PIDFile)
}

// notify speaks the protocol of sd_notify(3).
func notify(state string) error {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return nil
	}
	conn, err := net.Dial("unixgram", socket)
	if err == nil {
		_ = conn.SetWriteDeadline(time.Now().Add(notifyTimeout))
		_, err = conn.Write([]byte(state))
		err = errors.Join(err, conn.Close())
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrNotNotified, err)
	}
	return nil
}

// ErrNotNotified is no reason to stop: the variable may be left over from whatever started the shell.
var ErrNotNotified = errors.New("NOTIFY_SOCKET takes no message")
