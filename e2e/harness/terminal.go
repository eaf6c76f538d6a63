package harness

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/creack/pty"
)

// Terminal is a run of axm that has a terminal for its input and both outputs.
type Terminal struct {
	cmd     *exec.Cmd
	device  *os.File
	screen  output
	drained chan struct{}
}

// InTerminal starts axm in a terminal of this many columns.
func (a *Axm) InTerminal(t testing.TB, columns uint16, args ...string) *Terminal {
	t.Helper()
	terminal := &Terminal{cmd: a.Command(t, args...), drained: make(chan struct{})}
	var err error
	if terminal.device, err = pty.StartWithSize(terminal.cmd, &pty.Winsize{Rows: 50, Cols: columns}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = terminal.device.Close() })
	go func() {
		defer close(terminal.drained)
		_, _ = io.Copy(&terminal.screen, terminal.device) // On Linux the end is an error.
	}()
	return terminal
}

// Await waits until text has been shown.
func (term *Terminal) Await(t testing.TB, text string) {
	t.Helper()
	Eventually(t, func() error {
		if screen := term.screen.String(); !strings.Contains(screen, text) {
			return fmt.Errorf("the terminal shows %q, want %q", screen, text)
		}
		return nil
	})
}

// Screen returns all that has been shown so far.
func (term *Terminal) Screen() string { return term.screen.String() }

// Type presses keys. Ctrl-C is "\x03".
func (term *Terminal) Type(t testing.TB, keys string) {
	t.Helper()
	if _, err := term.device.WriteString(keys); err != nil {
		t.Fatal(err)
	}
}

// End waits for axm to end with status, and returns all that was shown, with \n for line ends.
func (term *Terminal) End(t testing.TB, status int) string {
	t.Helper()
	_ = term.cmd.Wait() // The status says it.
	<-term.drained
	screen := strings.ReplaceAll(term.screen.String(), "\r\n", "\n")
	if got := term.cmd.ProcessState.ExitCode(); got != status {
		t.Fatalf("axm %q ended with %d, want %d:\n%s", term.cmd.Args[1:], got, status, screen)
	}
	return screen
}
