package postmaster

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
)

// initialize builds the data directory under another name, so that an interruption leaves no half cluster.
func (s *Server) initialize(ctx context.Context) error {
	s.removeDrafts()
	draft, err := os.MkdirTemp(s.folder.path, draftPrefix)
	if err != nil {
		return err
	}
	defer s.removeDrafts()
	if err := s.folder.owner.take(draft); err != nil {
		return err
	}
	data := s.folder.childPath(filepath.Base(draft))

	// The data's own pg_hba.conf serves only pg_upgrade and repairs by hand. The server gets ours.
	err = s.runTool(ctx, "", "initdb", append([]string{"--pgdata", data, "--username", superuser, "--encoding", "UTF8", "--locale", locale,
		"--data-checksums", "--auth-local", "trust", "--auth-host", "reject", "--no-sync", "--no-instructions"}, s.config.InitArgs...)...)
	if err != nil {
		return err
	}
	setUp := map[string][]string{"template0": s.config.SetUpTemplates, "template1": s.config.SetUpTemplates}
	setUp["postgres"] = append([]string{"ALTER ROLE " + superuser + " PASSWORD '" + strings.ReplaceAll(s.config.Password, "'", "''") + "'"}, s.config.SetUp...)
	for _, database := range []string{"template0", "template1", "postgres"} {
		if len(setUp[database]) == 0 {
			continue
		}
		// Single-user mode takes one statement per line.
		err = s.runTool(ctx, strings.Join(setUp[database], "\n")+"\n", "postgres", "--single", "-F", "-D", data, "-c", "exit_on_error=on",
			"-c", "log_min_error_statement=panic", "-c", "password_encryption=scram-sha-256", database)
		if err != nil {
			return err
		}
	}
	if !s.config.Disposable {
		if err := s.runTool(ctx, "", "initdb", "--sync-only", "--pgdata", data); err != nil {
			return err
		}
	}
	return errors.Join(atomicfile.Rename(draft, s.folder.join(dataName)), atomicfile.SyncDir(filepath.Dir(s.folder.path)))
}

// removeDrafts tolerates failure: a killed run's last process may still write there, and a draft is never used again.
func (s *Server) removeDrafts() {
	entries, _ := os.ReadDir(s.folder.path)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), draftPrefix) {
			_ = os.RemoveAll(s.folder.join(entry.Name()))
		}
	}
}

func (s *Server) runTool(ctx context.Context, input, program string, args ...string) error {
	var complaints bytes.Buffer
	cmd := s.command(program, args...)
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
