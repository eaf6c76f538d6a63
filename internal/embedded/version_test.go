package embedded_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/internal/embedded"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
)

func TestDataIsOpenedOnlyByItsOwnVersion(t *testing.T) {
	newer := pgtest.Tools18(t)
	var older pgtools.Tools
	for major := pgtools.OldestMajor; major < newer.Major && older.Major == 0; major++ {
		older, _ = pgtools.FindServer("", major)
	}
	if older.Major == 0 && os.Getenv("CI") != "true" {
		t.Skip("needs a PostgreSQL older than 18 as well")
	}
	t.Setenv("PATH", newer.Dir+":"+os.Getenv("PATH"))
	run := func(dir, toolsDir string) (major int, err error) {
		cluster, err := embedded.Start(t.Context(), embedded.Config{
			Dir: dir, ToolsDir: toolsDir, Password: "secret", Disposable: true, Logger: slog.New(slog.DiscardHandler),
		})
		if err != nil {
			return 0, err
		}
		return cluster.Tools().Major, cluster.Stop(context.Background())
	}

	oldData, newData := filepath.Join(t.TempDir(), "old"), filepath.Join(t.TempDir(), "new")
	if major, err := run(newData, ""); err != nil || major != 18 {
		t.Errorf("a new cluster got version %d: %v", major, err)
	}
	for _, toolsDir := range []string{older.Dir, ""} {
		if major, err := run(oldData, toolsDir); err != nil || major != older.Major {
			t.Errorf("with the programs in %q the old data got version %d: %v", toolsDir, major, err)
		}
	}
	_, err := run(oldData, newer.Dir)
	if text := fmt.Sprint(err); !strings.Contains(text, fmt.Sprint("made by PostgreSQL ", older.Major)) || !strings.Contains(text, "pg_upgrade") {
		t.Errorf("version 18 on the old data: %v", err)
	}
}
