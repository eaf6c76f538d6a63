package datadir

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T) *Dir {
	t.Helper()
	dir, err := Open(filepath.Join(t.TempDir(), "a", "b"))
	must(t, err)
	t.Cleanup(func() { _ = dir.Close() })
	return dir
}

func TestFolderHasOneUserAtATime(t *testing.T) {
	dir := open(t)
	if _, err := Open(dir.Path()); !strings.Contains(fmt.Sprint(err), fmt.Sprint("in use by process ", os.Getpid())) {
		t.Fatalf("the second opening: %v", err)
	}
	must(t, dir.Close())
	again, err := Open(dir.Path())
	must(t, err)
	must(t, again.Close())
}

func TestSecretsAreKeptPrivate(t *testing.T) {
	dir := open(t)
	first, err := dir.MasterKey()
	must(t, err)
	must(t, os.WriteFile(dir.AdminTokenPath(), []byte("old"), 0o644))
	must(t, dir.SetAdminToken("new"))
	if again, err := dir.MasterKey(); err != nil || again.ID() != first.ID() {
		t.Errorf("%v became %v: %v", first, again, err)
	}
	if token, err := dir.AdminToken(); err != nil || token != "new" {
		t.Errorf("the token is %q: %v", token, err)
	}
	for name, want := range map[string]os.FileMode{".": 0o700, masterKeyName: 0o600, adminTokenName: 0o600} {
		info, err := os.Stat(dir.join(name))
		must(t, err)
		if info.Mode().Perm() != want {
			t.Errorf("%s has mode %v", name, info.Mode())
		}
	}
}

func TestLostOrDamagedMasterKeyIsNeverReplaced(t *testing.T) {
	for file, want := range map[string]string{
		"postgres/data/PG_VERSION": "is missing",
		adminTokenName:             "is missing",
		masterKeyName:              "64 hexadecimal digits",
	} {
		dir := open(t)
		must(t, os.MkdirAll(filepath.Dir(dir.join(file)), 0o700))
		must(t, os.WriteFile(dir.join(file), nil, 0o600))
		if _, err := dir.MasterKey(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("with an empty %s: %v", file, err)
		}
		if key, _ := os.ReadFile(dir.join(masterKeyName)); len(key) > 0 {
			t.Errorf("with an empty %s a key was written", file)
		}
	}
}

func TestPortsAreRememberedOrTheFileIsNamed(t *testing.T) {
	dir := open(t)
	want := map[string]uint16{"direct": 5433}
	must(t, dir.RememberPorts(want))
	if got, err := dir.Ports(); err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v: %v", got, err)
	}
	must(t, os.WriteFile(dir.join(portsName), []byte(`{"direct": 70000}`), 0o600))
	if _, err := dir.Ports(); !strings.Contains(fmt.Sprint(err), portsName) {
		t.Errorf("a port out of range: %v", err)
	}
}
