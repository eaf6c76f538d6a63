package demo

import (
	"fmt"
	"os/exec"
	"regexp"
	"strings"

	"axiomdb/internal/platform"
)

func welcome(access platform.Access, projectID string, urls credentials, consoleLink string) string {
	// Homebrew keeps PostgreSQL off the PATH.
	psql := "psql"
	if _, err := exec.LookPath(psql); err != nil {
		psql = access.Psql
	}
	curl := "curl -sS"
	if access.CAFile != "" {
		curl += " --cacert " + shellWord(access.CAFile)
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

Create a branch, with main's schema and URLs of its own:

  %s -H "Authorization: Bearer $(cat %s)" -d '{"slug": "my-feature"}' %s

  API          %s
  Admin token  %s

Ctrl-C stops everything. The data stays.
`,
		projectID, shellWord(urls.DatabaseURL), shellWord(urls.DirectURL), shellWord(urls.ReadonlyURL),
		consoleLink,
		shellWord(psql), shellWord(urls.DirectURL),
		curl, shellWord(access.TokenFile), shellWord(access.URL+"/v1/projects/"+projectID+"/branches"),
		access.URL, shellWord(access.TokenFile))
}

var plainWord = regexp.MustCompile(`^[\w./:@-]+$`)

// shellWord quotes text so that a POSIX shell reads it as one word, unchanged.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
