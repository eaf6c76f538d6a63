package axm

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

// useInProduction logs in with a URL of a prod project's main, and waits until a list of access shows that.
func useInProduction(t *testing.T, axm *harness.Axm, url, accessCommand string) {
	t.Helper()
	harness.Connect(t, harness.WithParams(t, url, "application_name=checkout"))
	harness.Eventually(t, func() error {
		if listed := axm.Run(t, words(accessCommand)...).Stdout; !strings.Contains(listed, "\t127.0.0.1\tcheckout\tin production\n") {
			return fmt.Errorf("axm %s lists %q", accessCommand, listed)
		}
		return nil
	})
}

func TestAPasswordInProductionEndsOnlyWithAnOverlap(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.JSON{"env": "prod"})
	admin := server.Axm(t).In(project)

	t.Run("a script revokes a token", func(t *testing.T) {
		t.Parallel()
		deploy := admin.With("AXIOMDB_TOKEN", prints(t, admin, "tokens create deploy --role owner", "."))
		deploy.Run(t, "tokens", "create", "made\x1b[2J", "--role", "viewer")
		url := prints(t, deploy, "credentials show main --role rw", ".")
		useInProduction(t, admin, url, "tokens access deploy")

		admin.Fails(t, 10, "service token\tmade\\x1b[2J\t"+project.Name(), words("tokens revoke deploy")...)
		refused := admin.Fails(t, 6, "--overlap 0s", words("tokens revoke deploy --yes")...).Stderr
		if !strings.Contains(refused, "password\tdeploy\t"+project.Name()+"/main\trw\t") {
			t.Errorf("the refusal does not list the password: %s", refused)
		}
		var failure struct {
			Error     string
			Passwords []struct{ Holder string }
		}
		refused = admin.Fails(t, 6, "", words("tokens revoke deploy --yes --json")...).Stderr
		if err := json.Unmarshal([]byte(refused), &failure); err != nil || failure.Error != "PASSWORD_IN_USE" || len(failure.Passwords) != 1 {
			t.Errorf("the error is %s (%v)", refused, err)
		}
		deploy.Run(t, "whoami")

		says(t, admin, "tokens revoke deploy --yes --overlap 24h", "Revoked the service token made\\x1b[2J (tok_")
		deploy.Fails(t, 3, "", "whoami")
		harness.Psql(t, url, "SELECT 1")
	})

	t.Run("a person demotes a member", func(t *testing.T) {
		t.Parallel()
		email := project.AppKey + "@example.com"
		member := admin.With("AXIOMDB_TOKEN", prints(t, admin, "users create "+email, "."))
		says(t, admin, "team add "+email, "has the role member")
		url := prints(t, member, "credentials show main --role rw", ".")
		useInProduction(t, admin, url, "users access "+email+" --role developer")

		demote := func(overlap string, status int) string {
			terminal := admin.InTerminal(t, 160, "team", "add", email, "--role", "developer")
			terminal.Await(t, "checkout")
			terminal.Await(t, "Type "+email+" to confirm")
			terminal.Type(t, email+"\n")
			terminal.Await(t, "0s to end them now")
			terminal.Type(t, overlap+"\n")
			return terminal.End(t, status)
		}
		demote("", 10)
		member.Run(t, words("credentials show main")...)
		t.Log(demote("0s", 0))
		harness.Eventually(t, func() error {
			if _, err := harness.TryConnect(t, url); err == nil {
				return fmt.Errorf("the password of %s works", email)
			}
			return nil
		})
		if hint := member.Fails(t, 4, "real rows", "query", "main", "SELECT 1").Stderr; strings.Contains(hint, "network allow") {
			t.Errorf("a developer is told %s", hint)
		}
		says(t, admin, "team add "+email+" --role viewer", "has the role viewer") // A script is not asked.
	})
}
