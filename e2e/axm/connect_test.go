package axm

import (
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

// otherAuthority returns a certificate that has nothing to do with our server.
func otherAuthority(t *testing.T) []byte {
	t.Helper()
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
}

func TestEnvPrintsTheURLsAndSavesTheCA(t *testing.T) {
	t.Parallel()
	axm, project := newProject(t)
	axm = axm.With("AXIOMDB_CONFIG_DIR", filepath.Join(axm.Dir, "it's $HOME")).With("NODE_EXTRA_CA_CERTS", "")
	got := axm.Fails(t, 0, "export NODE_EXTRA_CA_CERTS=", "env", "main").Stdout
	if want := "DATABASE_URL=" + project.Main.DatabaseURL + "\nDIRECT_URL=" + project.Main.DirectURL + "\nOWNER_POOLED_URL=" + project.Main.OwnerPooledURL + "\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	ca := string(harness.ReadFile(t, harness.Shared(t).Path("ca.crt")))
	got, err := harness.Run("sh", "-c", axm.Run(t, "env", "main", "--export").Stdout+`printenv DIRECT_URL; cat "$NODE_EXTRA_CA_CERTS"`)
	if err != nil || got+"\n" != project.Main.DirectURL+"\n"+ca {
		t.Errorf("a shell got %s, %v", got, err)
	}
	var fields map[string]string
	axm.JSON(t, &fields, "env", "main")
	if fields["database_url"] != project.Main.DatabaseURL || string(harness.ReadFile(t, fields["ca_file"])) != ca {
		t.Errorf("got %v", fields)
	}
	axm.Fails(t, 2, "name a branch", "env")
	axm.Fails(t, 2, "leave one out", "env", "main", "--from-git")
}

func TestEnvWritesOnlyItsOwnValues(t *testing.T) {
	t.Parallel()
	axm, project := newProject(t)
	if output, err := harness.RunIn(axm.Dir, nil, "git", "init"); err != nil {
		t.Fatal(output, err)
	}
	file := filepath.Join(axm.Dir, ".env")
	harness.WriteFile(t, file, []byte("\ufeffDATABASE_URL='old' # pooled\r\nNAME=caf\xe9"))
	got := axm.Fails(t, 0, "add it to .gitignore", "env", "main", "--write", ".env")
	want := "\ufeffDATABASE_URL='" + project.Main.DatabaseURL + "' # pooled\r\nNAME=caf\xe9\r\nDIRECT_URL=" + project.Main.DirectURL +
		"\r\nOWNER_POOLED_URL=" + project.Main.OwnerPooledURL + "\r\n"
	if content := string(harness.ReadFile(t, file)); content != want || got.Stdout != "" {
		t.Errorf("the file has %q, and axm printed %q", content, got.Stdout)
	}
	harness.WriteFile(t, filepath.Join(axm.Dir, ".gitignore"), []byte(".env\n"))
	if got := axm.Fails(t, 0, "already", "env", "main", "--write", ".env"); strings.Contains(got.Stderr, "warning") {
		t.Error(got.Stderr)
	}
	harness.WriteFile(t, file, []byte("A=1\nDIRECT_URL=\"open\n"))
	axm.Fails(t, 1, "line 2: DIRECT_URL has an unclosed quote", "env", "main", "--write", ".env")
}

func TestPsqlConnectsAsEachRoleWithNoPasswordInItsArguments(t *testing.T) {
	t.Parallel()
	axm, project := newProject(t)
	axm = withPsql(t, axm).With("AXIOMDB_CONFIG_DIR", filepath.Join(axm.Dir, "a b+c&d")).With("PGPASSWORD", "stale").With("PGSERVICE", "another")
	for role, url := range map[string]string{"owner": project.Main.DirectURL, "RW": project.Main.DatabaseURL, "ro": project.Main.ReadonlyURL} {
		user := harness.ParseURL(t, url).User
		password, _ := user.Password()
		got := axm.Reading("SELECT current_user;\n\\! ps -ww -o args= -p $PPID\n").Run(t, "psql", "main", "--role", role, "--", "-At").Stdout
		if !strings.HasPrefix(got, user.Username()+"\n") || !strings.Contains(got, "sslmode=verify-full") || strings.Contains(got, password) {
			t.Errorf("as %s: got %s", role, got)
		}
	}
	axm.Reading("SELECT 1/0").Fails(t, 3, "division by zero", "psql", "main", "--", "-v", "ON_ERROR_STOP=1")
	axm.Fails(t, 2, "go after --", "psql", "main", "-c", "SELECT 1")
}

func TestWeakTokenGetsOnlyItsOwnURL(t *testing.T) {
	t.Parallel()
	_, project := newProject(t)
	axm := withPsql(t, harness.Shared(t).AxmWithToken(t, project.Main.Tokens["ro"]))
	got := axm.With("DIRECT_URL", "stale").With("OWNER_POOLED_URL", "stale").
		Run(t, "run", "main", "--", "sh", "-c", `echo "$DATABASE_URL ${DIRECT_URL-unset} ${OWNER_POOLED_URL-unset}"`).Stdout
	if got != project.Main.ReadonlyURL+" unset unset\n" {
		t.Errorf("got %s", got)
	}
	axm.Fails(t, 0, "may not have DIRECT_URL", "env", "main")
	prints(t, axm, "env main --export", "^unset DIRECT_URL\nunset OWNER_POOLED_URL$")
	axm.Run(t, "psql", "main", "--", "-c", "SELECT 1")
	axm.Fails(t, 4, "may not connect as owner", "psql", "main", "--role", "owner")
}

func TestConsoleLinkSignsInOnce(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	link := strings.TrimSpace(server.Axm(t).Fails(t, 0, "works once", "console").Stdout)
	code, ok := strings.CutPrefix(link, server.APIURL+"/console/#link=")
	if !ok {
		t.Fatalf("got %s", link)
	}
	for _, status := range []int{http.StatusCreated, http.StatusUnauthorized} {
		response, err := server.Do(harness.Request{
			Method: http.MethodPost, Path: "/v1/console/session", Body: harness.JSON{"link": code},
			Header: http.Header{"Content-Type": {"application/json"}},
		})
		if err != nil {
			t.Fatal(err)
		}
		response.Expect(t, status)
	}
}

func TestCtrlCInPsqlCancelsOnlyTheQuery(t *testing.T) {
	t.Parallel()
	axm, project := newCIJob(t)
	axm.Run(t, "branches", "create", "pr-42")
	terminal := axm.InTerminal(t, 80, "psql", "pr-42", "--allow-current", "--", "--no-readline", "--pset=pager=off")
	terminal.Type(t, "DO $$ BEGIN RAISE NOTICE 'asleep %', 6 * 7; PERFORM pg_sleep(600); END $$;\n")
	terminal.Await(t, "asleep 42")
	terminal.Type(t, "\x03")
	terminal.Await(t, "canceling statement")
	terminal.Type(t, "SELECT 1000 + 234 AS sum;\n\\q\n")
	if screen := terminal.End(t, 0); !strings.Contains(screen, " 1234\n") {
		t.Errorf("got %s", screen)
	}
	if _, rules := holdings(t, project); len(rules) > 0 {
		t.Errorf("left behind: %v", rules)
	}
}
