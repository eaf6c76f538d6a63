package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"
	"time"
)

// longestRun ends a load that hangs, and a pgbench whose parent was killed.
const longestRun = 2 * time.Minute

// pgbench is the work of one run of that program.
type pgbench struct {
	clients   int
	protocol  string
	script    string // If empty, the built-in select-only.
	writes    bool   // The built-in TPC-B takes the place of select-only.
	reconnect bool   // Each transaction has a login of its own.
}

// createTables makes pgbench's tables at scale 1, which stays in the caches. Unlogged, they make no commit wait for the disk.
func (st *stage) createTables(ctx context.Context) error {
	database := st.gatewayLogin.database
	if _, err := st.runClient(ctx, "pgbench", "--initialize", "--quiet", "--unlogged-tables", "--fillfactor=90", st.server.adminURL(database)); err != nil {
		return err
	}
	return st.asAdmin(ctx, "GRANT ALL ON ALL TABLES IN SCHEMA public TO PUBLIC")
}

func (b pgbench) arguments(dir string, limit time.Duration) ([]string, error) {
	args := []string{"--no-vacuum", "--protocol", b.protocol, "--client", strconv.Itoa(b.clients), "--jobs", strconv.Itoa(min(b.clients, runtime.NumCPU())),
		"--time", fmt.Sprintf("%.0f", limit.Seconds()), "--log", "--log-prefix", filepath.Join(dir, "log")}
	if b.reconnect {
		args = append(args, "--connect")
	}
	if b.writes {
		return append(args, "--builtin=tpcb-like"), nil
	}
	if b.script == "" {
		return append(args, "--select-only"), nil
	}
	script := filepath.Join(dir, "script.sql")
	return append(args, "--file", script, "--define=runs=0"), os.WriteFile(script, []byte(b.script), 0o600)
}

// on is the load of pgbench on a path, for windows of up to length.
func (b pgbench) on(st *stage, p path, length time.Duration) load {
	return func(ctx context.Context, steady func(context.Context) error) ([]transaction, error) {
		dir, err := os.MkdirTemp(st.dir, "pgbench-")
		if err != nil {
			return nil, err
		}
		defer os.RemoveAll(dir)
		args, err := b.arguments(dir, length+longestRun)
		if err != nil {
			return nil, err
		}
		ctx, cancel := context.WithTimeout(ctx, length+longestRun)
		defer cancel()
		var output bytes.Buffer
		cmd := st.client(ctx, "pgbench", append(args, p.url())...)
		cmd.Stdout, cmd.Stderr = &output, &output
		if err := cmd.Start(); err != nil {
			return nil, err
		}
		running, exited := context.WithCancelCause(ctx)
		exit := make(chan error, 1)
		go func() {
			exit <- cmd.Wait()
			exited(errors.New("it ended early"))
		}()

		log := newTransactionLog(filepath.Join(dir, "log.*"), b.reconnect)
		if err = log.awaitClients(running, b.clients); err == nil {
			err = steady(running)
		}
		// Its own time limit includes the logins, so we ring its alarm: it then finishes its transactions and its log.
		_ = cmd.Process.Signal(syscall.SIGALRM)
		if err := errors.Join(err, <-exit); err != nil {
			return nil, fmt.Errorf("pgbench: %w\n%.2000s", err, &output)
		}
		err = log.readNew()
		return log.done, err
	}
}
