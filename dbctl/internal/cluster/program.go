package cluster

import (
	"context"
	"fmt"
	"io"
	"maps"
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

// Program is one run of pg_dump or pg_restore.
type Program struct {
	Name   string
	Args   []string
	Stdin  io.Reader
	Stdout io.Writer
	Files  []*os.File // open in the program as /dev/fd/3 and up
}

// Run runs a program that needs no connection. The program dies when ctx ends.
func (c *Cluster) Run(ctx context.Context, p Program) error { return c.run(ctx, p, nil) }

// Run runs a program that connects with this login. The program dies when ctx ends.
func (l Login) Run(ctx context.Context, p Program) error {
	p.Args = append([]string{"--no-password", "--dbname=" + l.conninfo()}, p.Args...)
	return l.cluster.run(ctx, p, []string{"PGPASSWORD=" + l.role.Password})
}

func (c *Cluster) run(ctx context.Context, p Program, env []string) error {
	cmd := exec.CommandContext(ctx, c.tools.Path(p.Name), p.Args...)
	cmd.Env = append([]string{"LC_ALL=C"}, env...)
	for _, name := range []string{"HOME", "PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"} {
		if value, ok := os.LookupEnv(name); ok {
			cmd.Env = append(cmd.Env, name+"="+value)
		}
	}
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
	return &programError{name: p.Name, stderr: stderr.line(), exit: err}
}

type programError struct {
	name, stderr string
	exit         error
}

func (e *programError) Error() string { return fmt.Sprintf("%s (%v)", e.stderr, e.exit) }
func (e *programError) Unwrap() error { return e.exit }

// conninfo quotes every value, so that no name is read as connection options.
func (l Login) conninfo() string {
	escapeOption := strings.NewReplacer(`\`, `\\`, " ", `\ `, "\t", "\\\t", "\n", "\\\n", "\v", "\\\v", "\f", "\\\f", "\r", "\\\r")
	var options []string
	for name, value := range l.settings() {
		options = append(options, "--"+name+"="+escapeOption.Replace(value))
	}
	slices.Sort(options)

	values := maps.Clone(l.cluster.address.libpq)
	values["user"], values["dbname"] = l.role.Name, l.database
	values["application_name"], values["options"] = l.application, strings.Join(options, " ")
	escapeValue := strings.NewReplacer(`\`, `\\`, `'`, `\'`)
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(values)) {
		pairs = append(pairs, key+"='"+escapeValue.Replace(values[key])+"'")
	}
	return strings.Join(pairs, " ")
}

// diagnostics keeps the start of what a program writes to stderr.
type diagnostics []byte

func (d *diagnostics) Write(p []byte) (int, error) {
	*d = append(*d, p[:min(len(p), maxDiagnostics-len(*d))]...)
	return len(p), nil
}

// line is safe to store and print, although the text quotes a tenant's SQL.
func (d *diagnostics) line() string {
	words := strings.FieldsFunc(strings.ToValidUTF8(string(*d), "?"), func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r)
	})
	return strings.Join(words, " ")
}
