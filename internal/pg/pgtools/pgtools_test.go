package pgtools

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// installation makes client programs that only print a version, since no machine has them all.
func installation(t *testing.T, version string) string {
	t.Helper()
	dir := t.TempDir()
	for _, program := range clientPrograms() {
		script := "#!/bin/sh\necho '" + program + " (PostgreSQL) " + version + "'\n"
		if err := os.WriteFile(filepath.Join(dir, program), []byte(script), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestSearchPicksTheWantedOrNewestSupportedVersion(t *testing.T) {
	dirs := []string{
		t.TempDir(), installation(t, "14.9"), installation(t, "17.2 (Debian 17.2-1)"), installation(t, "15.4"), installation(t, "19beta1"),
	}
	for major, want := range map[int]Tools{0: {dirs[2], 17}, 15: {dirs[3], 15}} {
		if got, err := search(dirs, major, clientPrograms()); err != nil || got != want {
			t.Errorf("version %d: got %v, want %v: %v", major, got, want, err)
		}
	}
	_, err := search(dirs, 16, clientPrograms())
	if !errors.Is(err, ErrNotFound) || !strings.Contains(err.Error(), "apt-get install postgresql-16") || !strings.Contains(err.Error(), "15 in "+dirs[3]) {
		t.Errorf("version 16: %v", err)
	}
}

func TestNamedFolderIsNeverReplacedByAnother(t *testing.T) {
	clientsOnly := installation(t, "16.1")
	for want, find := range map[string]func() (Tools, error){
		"holds version 16":    func() (Tools, error) { return Find(clientsOnly, 15) },
		"holds version 14":    func() (Tools, error) { return Find(installation(t, "14.1"), 0) },
		"no program postgres": func() (Tools, error) { return FindServer(clientsOnly, 0) },
		"no program pg_dump":  func() (Tools, error) { return Find(t.TempDir(), 0) },
	} {
		if _, err := find(); !errors.Is(err, ErrNotFound) || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
}
