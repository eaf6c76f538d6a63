package embedded

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"axiomdb/internal/atomicfile"
	"axiomdb/internal/secrets"
)

// initialize builds the data directory under another name, so that an interruption leaves no half cluster.
func (c *Cluster) initialize(ctx context.Context) error {
	c.removeDrafts()
	draft, err := os.MkdirTemp(c.folder.path, draftPrefix)
	if err != nil {
		return err
	}
	defer c.removeDrafts()
	if err := c.folder.owner.take(draft); err != nil {
		return err
	}
	data := c.folder.childPath(filepath.Base(draft))

	// The data's own pg_hba.conf serves only pg_upgrade and repairs by hand. The server gets ours.
	err = c.runTool(ctx, "", "initdb", "--pgdata", data, "--username", superuser, "--encoding", "UTF8", "--locale", locale,
		"--data-checksums", "--auth-local", "trust", "--auth-host", "reject", "--no-sync", "--no-instructions")
	if err != nil {
		return err
	}
	// Single-user mode takes one statement per line.
	setUp := strings.Join([]string{
		"ALTER ROLE " + superuser + " PASSWORD '" + secrets.PostgresSecret(c.config.Password) + "'",
		"CREATE DATABASE " + CatalogDatabase + " TEMPLATE template0",
		"REVOKE ALL ON DATABASE postgres, template0, template1, " + CatalogDatabase + " FROM PUBLIC",
	}, "\n") + "\n"
	err = c.runTool(ctx, setUp, "postgres", "--single", "-F", "-D", data, "-c", "exit_on_error=on", "-c", "log_min_error_statement=panic", "postgres")
	if err != nil {
		return err
	}
	if !c.config.Disposable {
		if err := c.runTool(ctx, "", "initdb", "--sync-only", "--pgdata", data); err != nil {
			return err
		}
	}
	return errors.Join(atomicfile.Rename(draft, c.folder.join(dataName)), atomicfile.SyncDir(filepath.Dir(c.folder.path)))
}

// removeDrafts tolerates failure: a killed run's last process may still write there, and a draft is never used again.
func (c *Cluster) removeDrafts() {
	entries, _ := os.ReadDir(c.folder.path)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), draftPrefix) {
			_ = os.RemoveAll(c.folder.join(entry.Name()))
		}
	}
}

func (c *Cluster) runTool(ctx context.Context, input, program string, args ...string) error {
	var complaints bytes.Buffer
	cmd := c.command(program, args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(input), &complaints
	tool, err := startProcess(cmd)
	if err != nil {
		return err
	}
	select {
	case <-tool.exited:
	case <-ctx.Done():
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) // The whole group: initdb has children.
		<-tool.exited
		return ctx.Err()
	}
	if tool.err != nil {
		return fmt.Errorf("run %s: %w: %s", program, tool.err, bytes.TrimSpace(complaints.Bytes()))
	}
	return nil
}
