package pgtools

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"time"
	"unicode"
)

const (
	maxDiagnostics = 2000 // bytes of a program's stderr that reach an error
	pipeDrainTime  = time.Second
)

// Program is one run of a program such as pg_dump.
type Program struct {
	Name   string
	Args   []string
	Env    []string // is added to the environment of Command
	Stdin  io.Reader
	Stdout io.Writer
	Files  []*os.File // open in the program as /dev/fd/3 and up
}

// Command prepares a program. It gets little of our environment, which may hold
// secrets, and whose PG* variables would change what it does.
func (t Tools) Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, t.Path(program), args...)
	cmd.Env = append(inherited("PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"), "LC_ALL=C")
	return cmd
}

func inherited(names ...string) (env []string) {
	for _, name := range names {
		if value, ok := os.LookupEnv(name); ok {
			env = append(env, name+"="+value)
		}
	}
	return env
}

// Run runs a client program to its end. The program dies when ctx ends.
func (t Tools) Run(ctx context.Context, p Program) error {
	cmd := t.Command(ctx, p.Name, p.Args...)
	cmd.Env = slices.Concat(cmd.Env, inherited("HOME"), p.Env) // libpq finds certificates there.
	var stderr diagnostics
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = p.Stdin, p.Stdout, &stderr, p.Files
	cmd.SysProcAttr = childAttributes()
	cmd.WaitDelay = pipeDrainTime

	// Linux signals the child when the thread that started it ends, not the process.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	err := cmd.Run()
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("run %s: %w", p.Name, ctx.Err())
	case len(stderr) == 0:
		return fmt.Errorf("run %s: %w", p.Name, err)
	}
	return &ProgramError{Name: p.Name, Stderr: string(stderr), Exit: err}
}

// ProgramError is the failure of a program that has said why.
type ProgramError struct {
	Name   string
	Stderr string // its start, which may quote SQL and rows
	Exit   error
}

// Error is one line that is safe to store and print.
func (e *ProgramError) Error() string {
	words := strings.FieldsFunc(strings.ToValidUTF8(e.Stderr, "?"), func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r)
	})
	return fmt.Sprintf("%s (%v)", strings.Join(words, " "), e.Exit)
}

func (e *ProgramError) Unwrap() error { return e.Exit }

// diagnostics keeps the start of what a program writes to stderr.
type diagnostics []byte

func (d *diagnostics) Write(p []byte) (int, error) {
	*d = append(*d, p[:min(len(p), maxDiagnostics-len(*d))]...)
	return len(p), nil
}
