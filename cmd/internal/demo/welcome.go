package demo

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"axiomdb/cmd/internal/platform"
)

func welcome(access platform.Access, urls credentials, consoleLink string) string {
	// Homebrew keeps PostgreSQL off the PATH.
	psql := "psql"
	if _, err := exec.LookPath(psql); err != nil {
		psql = access.Psql
	}
	return fmt.Sprintf(`
AxiomDB is running. The demo project (%s) admits connections from this machine.

  DATABASE_URL=%s
  DIRECT_URL=%s
  READONLY_URL=%s

Open the console. The link signs you in once, within 10 minutes ("axm console" makes another):

  %s

Open a SQL shell as the owner:

  %s %s

Create a branch, with main's schema and URLs of its own. Add "--copy data" for the rows too:

  AXIOMDB_DATA_DIR=%s %s branches create %s/my-feature

  API          %s
  Admin token  %s

Ctrl-C stops everything. The data stays.
`,
		projectName, shellWord(urls.DatabaseURL), shellWord(urls.DirectURL), shellWord(urls.ReadonlyURL),
		consoleLink,
		shellWord(psql), shellWord(urls.DirectURL),
		shellWord(filepath.Dir(access.TokenFile)), shellWord(axmProgram()), projectName,
		access.URL, shellWord(access.TokenFile))
}

// axmProgram prefers the axm beside this program, since a checkout's bin/ is not on the PATH.
func axmProgram() string {
	if self, err := os.Executable(); err == nil {
		if beside, err := exec.LookPath(filepath.Join(filepath.Dir(self), "axm")); err == nil {
			return beside
		}
	}
	return "axm"
}

var plainWord = regexp.MustCompile(`^[\w./:@-]+$`)

// shellWord quotes text so that a POSIX shell reads it as one word, unchanged.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
