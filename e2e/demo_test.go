package e2e

import (
	"errors"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

var consoleLink = regexp.MustCompile(`https?://\S+/console/#link=(\S+)`)

// waitForWelcome returns what the demo printed after offset from.
func waitForWelcome(t *testing.T, server *harness.Server, from int) (welcome string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if welcome = server.Stdout()[from:]; !strings.Contains(welcome, "Ctrl-C stops") {
			return errors.New("the demo has not finished printing")
		}
		return nil
	})
	return welcome
}

// paste runs the printed line that holds program, with more arguments after it.
func paste(t *testing.T, welcome, program, more string) string {
	t.Helper()
	for line := range strings.Lines(welcome) {
		if strings.Contains(line, program+" ") {
			output, err := harness.Run("sh", "-c", strings.TrimSpace(line)+" "+more)
			if err != nil {
				t.Fatalf("%s: %v\n%s", line, err, output)
			}
			return output
		}
	}
	t.Fatalf("no line runs %s:\n%s", program, welcome)
	return ""
}

func TestDemoLinesCanBePasted(t *testing.T) {
	t.Parallel()
	axm := harness.AxmBinary(t)
	for name, apiListen := range map[string]string{"plain": "127.0.0.1:0", "TLS": "0.0.0.0:0"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dataDir := awkwardPath(t.TempDir())
			server := harness.New(t, "--demo")
			server.DataDir, server.Env["AXIOMDB_API_LISTEN"] = dataDir, apiListen
			server.Start(t)
			welcome := waitForWelcome(t, server, 0)
			paste(t, welcome, "psql", "-c 'CREATE TABLE kept AS SELECT 42 AS answer'")

			paste(t, welcome, axm, "")
			var created harness.Branch
			server.Axm(t).JSON(t, &created, "credentials", "show", "demo/dev/my-feature")
			harness.Psql(t, created.DatabaseURL, "INSERT INTO kept VALUES (1)")

			link := consoleLink.FindStringSubmatch(welcome)
			if link == nil || !strings.HasPrefix(link[0], server.APIURL+"/") {
				t.Fatalf("no link leads to the console at %s:\n%s", server.APIURL, welcome)
			}
			session := server.Call(t, http.MethodPost, "/v1/console/session", harness.JSON{"link": link[1]}).Expect(t, http.StatusCreated)
			if cookie := session.Header.Get("Set-Cookie"); strings.Contains(cookie, "; secure") != (name == "TLS") {
				t.Errorf("the cookie is %s", cookie)
			}
			if strings.Contains(server.Logs(), link[1]) {
				t.Error("the log holds the link")
			}

			server.Stop(t)
			from := len(server.Stdout())
			server.Start(t)
			if again := waitForWelcome(t, server, from); consoleLink.ReplaceAllString(again, "") != consoleLink.ReplaceAllString(welcome, "") {
				t.Errorf("the second run prints\n%s\nafter\n%s", again, welcome)
			}
			if answer := paste(t, welcome, "psql", "-Atc 'TABLE kept'"); answer != "42" {
				t.Errorf("the table holds %q", answer)
			}
		})
	}
}
