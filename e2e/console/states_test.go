package console

import (
	"fmt"
	"net/http"
	"testing"

	"axiomdb/e2e/harness"
)

func TestARefusedSignInSaysWhy(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	b := newTab(t, server)
	b.tolerate("status of 401", "status of 404")

	b.open("projects/" + project.ID + "/team#link=spent")
	b.see("This link has been used, or has expired")
	if address := evaluate[string](b, "location.hash"); address != "" {
		t.Errorf("the address keeps %s", address)
	}
	b.fill("Token", "not a token")
	b.click("Sign in")
	b.waitUntil(`document.querySelector(".field-error:not(:empty), .outcome:not(:empty)")`)
	b.fill("Token", project.Main.Tokens["ro"])
	b.click("Sign in")
	b.see("This token opens one branch")

	b.fill("Token", " "+server.Token(t)+" ")
	b.click("Sign in")
	b.see("Who can open this project")
	b.open("projects/proj_missing")
	b.see("Not found")
	b.open("no/such/page")
	b.see("There is no such page")
}

func TestALinkThatChangesTheUserSaysSo(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	user := newAccount(t, server, "")
	b := signedIn(t, server, user.Token)
	b.see(user.Email)

	var link struct{ URL string }
	server.Call(t, http.MethodPost, "/v1/console/links", nil).Decode(t, &link)
	b.waitUntil("location.href = " + quote(link.URL))
	b.see("signed you in as someone else: admin@localhost", "Platform policy")
}

func TestAnExpiredBranchIsExtendedFromItsPage(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	branch := server.CreateBranch(t, server.CreateProject(t, nil), "lapsed")
	harness.Exec(t, server.Catalog(t), "UPDATE branches SET expires_at = now() WHERE id = $1", branch.ID)
	harness.Eventually(t, func() error {
		var got struct{ Status string }
		if server.Call(t, http.MethodGet, "/v1/branches/"+branch.ID, nil).Decode(t, &got); got.Status != "expired" {
			return fmt.Errorf("the branch is %s", got.Status)
		}
		return nil
	})
	b := signedIn(t, server, server.Token(t))

	b.open("branches/" + branch.ID)
	b.see("This branch has expired", "Only an active branch takes connections")
	b.checkLayout("expired")
	b.click("Extend")
	b.click("Extend branch")
	harness.Psql(t, b.copy("DATABASE_URL"), "SELECT 1")
}

func TestAnOpenTreeOutlastsAnOutage(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	project := server.CreateProject(t, nil)
	b := signedIn(t, server, server.Token(t))
	b.tolerate("net::ERR_", "status of 503")
	b.open("projects/" + project.ID)
	b.see("protected")

	server.Stop(t)
	b.see("This may be out of date", "protected")
	b.checkLayout("outage")
	server.Start(t)
	server.CreateBranch(t, project, "afterwards")
	b.seeIn("afterwards", "active")
	b.seeNo("This may be out of date")
}
