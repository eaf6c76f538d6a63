package console

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func TestAnOwnerRemovesAMemberAndAddsARole(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	leaver := newAccount(t, server, "Leaver")
	project := server.CreateProject(t, harness.JSON{"env": "prod", "team": leaver.seat("owner")})
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE sales AS SELECT 7 AS id; ALTER TABLE sales REPLICA IDENTITY FULL")
	axm := server.AxmWithToken(t, leaver.Token).In(project)
	axm.Run(t, "tokens", "create", "<b>deploy</b>", "--role", "member")
	url := strings.TrimSpace(axm.Run(t, "credentials", "show", "main", "--role", "rw").Stdout)
	harness.Connect(t, harness.WithParams(t, url, "application_name=<i>checkout</i>"))
	harness.Eventually(t, func() error {
		var access struct {
			Passwords []struct {
				InProduction bool `json:"in_production"`
			}
		}
		server.Call(t, http.MethodGet, "/v1/users/"+leaver.ID+"/access", nil).Expect(t, http.StatusOK).Decode(t, &access)
		for _, password := range access.Passwords {
			if password.InProduction {
				return nil
			}
		}
		return fmt.Errorf("none of %d passwords is in production", len(access.Passwords))
	})

	b := signedIn(t, server, server.Token(t))
	b.open("branches/" + project.Main.ID + "/connections")
	b.seeIn("<i>checkout</i>", leaver.Email)
	b.open("projects/" + project.ID + "/team")
	b.click("Actions for " + leaver.Email)
	b.click("Remove")
	b.seeIn("in production", "from 127.0.0.1 by <i>checkout</i>")
	b.seeIn("<b>deploy</b>", "service token")
	b.checkLayout("remove-member")
	b.choose("The passwords stop", "At once")
	b.click("Remove from the team")
	b.see("Revoked the token “<b>deploy</b>”")
	harness.Eventually(t, func() error {
		if _, err := harness.TryConnect(t, url); err == nil {
			return fmt.Errorf("the password of %s works", leaver.Email)
		}
		return nil
	})

	b.open("branches/" + project.Main.ID + "/sql")
	b.tolerate("status of 400")
	b.fill("SQL", "CREATE ROLE analyst")
	b.click("Read and write")
	b.click("Run")
	b.click("Open the roles")
	b.click("Add a role")
	b.fill("Name", "analyst")
	b.fill("Schemas", "public")
	b.checkLayout("new-role")
	b.click("Add role")
	b.wantRows(b.copy("Pooled URL"), "TABLE sales", "7")
	b.click("Done")
	b.seeIn("analyst", "public")

	b.click("Turn on")
	b.click("Restart branch")
	b.click("Publish all tables")
	b.fill("Name", "everything")
	b.click("Create publication")
	b.seeIn("everything", "All")
	b.see("Each consumer makes its own")
	b.checkLayout("roles")
}

func TestADeveloperIsOfferedNoRealRows(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	developer := newAccount(t, server, "Developer")
	project := server.CreateProject(t, harness.JSON{"team": developer.seat("developer")})
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE sales (amount int)")
	b := signedIn(t, server, developer.Token)

	// A refused request would be an error in the browser's console.
	b.open("branches/" + project.Main.ID)
	b.see("This branch holds real rows")
	b.seeNo("SQL")
	b.click("Tables")
	b.see("amount")
	b.seeNo("First 100 rows")
	b.click("Roles and replication")
	b.see("Logical replication is off")
	b.seeNo("Add a role")
	b.click("Backups")
	b.see("Archives of")
	b.seeNo("Back up now")
	b.click("Branches")
	b.click("New branch")
	b.fill("Name", "their-own")
	b.seeNo("Schema and data")
	b.click("Create branch")
	b.click("their-own")
	b.see("OWNER_POOLED_URL", "no real rows")
	b.checkLayout("connect-as-developer")
	b.click("Backups")
	b.click("Back up now")
	b.click("Back up")
	b.see("Backed up their-own")
	b.waitUntil(`[...document.querySelectorAll("tr")].some(tr => /their-own.*Download/s.test(tr.textContent))`)
}
