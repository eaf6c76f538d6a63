package config

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"axiomdb/cmd/internal/certs"
)

func write(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestTextAsEditorsSaveIt(t *testing.T) {
	for saved, want := range map[string]string{
		"é": "é", "\ufeffé": "é", "\xff\xfe\xe9\x00": "é", "\xfe\xff\x00\xe9": "é",
		"\xe9": "not UTF-8", "\ufeff\xe9": "not UTF-8", "a\x00b\x00": "not UTF-8",
		strings.Repeat("x", MaxTextSize+1): "over 1 MiB",
	} {
		if got, err := Text(strings.NewReader(saved), "it"); got != want && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("Text(%.20q) = %.20q, %v; want %q", saved, got, err, want)
		}
	}
}

func TestTokenAsItIsPasted(t *testing.T) {
	const token = "paseto_v4_a-b.c"
	for _, text := range []string{token + "\r\n", ` "` + token + `"`, "Bearer " + token} {
		if got, err := ParseToken(text); got != token {
			t.Errorf("ParseToken(%q) = %q, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "secret", token + "\nsecret"} {
		if _, err := ParseToken(text); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("ParseToken(%q): %v", text, err)
		}
	}
}

func TestCAAsItIsPasted(t *testing.T) {
	dir := t.TempDir()
	store, err := certs.Generate(dir, "localhost", slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	key, err := os.ReadFile(filepath.Join(dir, "ca.key"))
	if err != nil {
		t.Fatal(err)
	}
	ca, path := string(store.CA()), filepath.Join(dir, "pasted")
	for _, text := range []string{"\ufeff" + strings.ReplaceAll(ca, "\n", "\r\n"), "Ours:\n  " + strings.ReplaceAll(ca, "\n", " \n  "), string(key) + strings.TrimSpace(ca)} {
		write(t, path, text)
		if got, err := ReadCA(path); string(got) != ca {
			t.Errorf("ReadCA(%q) = %q, %v", text, got, err)
		}
	}
}

func TestConcurrentUpdatesAreAllKept(t *testing.T) {
	t.Setenv("AXIOMDB_CONFIG_DIR", filepath.Join(t.TempDir(), "new"))
	var runs sync.WaitGroup
	for i := range 8 {
		runs.Go(func() {
			if err := UpdateServer(fmt.Sprint(i), func(s *Server) { s.Project = "shop/dev" }); err != nil {
				t.Error(err)
			}
		})
	}
	runs.Wait()
	if file, err := Load(); len(file.Servers) != 8 {
		t.Errorf("got %v, %v", file, err)
	}
}

func TestSettingsThatCannotBeReadAreNotOverwritten(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("AXIOMDB_CONFIG_DIR", dir)
	path := filepath.Join(dir, fileName)
	for content, message := range map[string]string{`{"version": 2}`: "upgrade axm", `{"version": 1, `: "correct it"} {
		write(t, path, content)
		err := Update(func(*File) {})
		if kept, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), message) || string(kept) != content {
			t.Errorf("%s: got %v, and the file has %s", content, err, kept)
		}
	}
}
