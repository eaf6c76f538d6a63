package e2e

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

func runTokenCommand(t *testing.T, args ...string) (stdout, stderr string, err error) {
	cmd := exec.CommandContext(t.Context(), harness.Binary(), append([]string{"token"}, args...)...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "AXIOMDB_PG_BIN=" + os.Getenv("AXIOMDB_PG_BIN")}
	var out, errOut strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &errOut
	err = cmd.Run()
	return out.String(), errOut.String(), err
}

func TestTheHolderOfTheMasterKeyGetsAnAdminToken(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	var tokens []string
	mint := func(args ...string) {
		t.Helper()
		stdout, stderr, err := runTokenCommand(t, args...)
		if err != nil || strings.Count(stdout, "\n") != 1 {
			t.Fatalf("axiomd token: %v\n%s%s", err, stdout, stderr)
		}
		tokens = append(tokens, strings.TrimSuffix(stdout, "\n"))
	}
	refused := func(words string, args ...string) {
		t.Helper()
		if stdout, stderr, err := runTokenCommand(t, args...); err == nil || stdout != "" || !strings.Contains(stderr, words) {
			t.Errorf("want a refusal about %q, got %v\n%s%s", words, err, stdout, stderr)
		}
	}
	absent, otherKey := filepath.Join(t.TempDir(), "absent"), filepath.Join(t.TempDir(), "key")
	harness.WriteFile(t, otherKey, []byte(strings.Repeat("6d", 32)))
	catalogURL := server.SuperuserURL(t, embedded.CatalogDatabase)

	mint("--data-dir", server.DataDir)
	mint("--data-dir", absent, "--master-key-file", server.Path("master.key"), "--catalog-url", catalogURL)
	refused("another master key", "--master-key-file", otherKey, "--catalog-url", catalogURL)
	refused("holds no catalog", "--data-dir", server.DataDir, "--catalog-url", server.SuperuserURL(t, "postgres"))
	refused("--master-key-file", "--data-dir", absent)
	refused("no embedded cluster", "--data-dir", absent, "--master-key-file", otherKey)
	if _, err := os.Stat(absent); err == nil {
		t.Error("a data folder was created")
	}
	server.Stop(t)
	mint("--data-dir", server.DataDir)
	server.Start(t)
	for i, token := range tokens {
		if response, err := server.Do(harness.Request{Method: http.MethodGet, Path: "/v1/users", Token: token}); err != nil || response.Status != http.StatusOK {
			t.Errorf("token %d gets %d: %v", i, response.Status, err)
		}
	}
}
