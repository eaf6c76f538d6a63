package console

import (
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
