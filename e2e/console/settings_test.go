package console

import (
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func TestAllowingMyAddressAndRotatingDecideWhoConnects(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.JSON{"network_rules": []harness.JSON{}})
	b := signedIn(t, server, server.Token(t))
	refused := func(url, state string) {
		t.Helper()
		if _, err := harness.TryConnect(t, url); harness.SQLState(err) != state {
			t.Errorf("the login gives %v, want %s", err, state)
		}
	}

	b.open("branches/" + project.Main.ID)
	b.click("Allow an address")
	b.see("No rules")
	refused(project.Main.DatabaseURL, "28000")
	b.click("Allow my address")
	b.click("Allow")
	b.seeIn("your address", "in 8 hours")
	b.checkLayout("network")
	harness.Psql(t, project.Main.DatabaseURL, "SELECT 1")

	b.click("Branches")
	b.click("main")
	b.click("Rotate")
	b.choose("Old passwords stop", "0s")
	b.fill("Type", "main")
	b.click("Rotate passwords")
	b.see("The old passwords have stopped")
	var rotated harness.Branch
	server.Call(t, http.MethodGet, "/v1/branches/"+project.Main.ID+"/credentials", nil).Decode(t, &rotated)
	b.await("the new password", `[...document.querySelectorAll("button")].find(e => e.innerText === "Show passwords")?.click() ??
		document.body.innerText.includes(`+quote(rotated.DatabaseURL)+`)`)
	harness.Psql(t, rotated.DatabaseURL, "SELECT 1")
	refused(project.Main.DatabaseURL, "28P01")

	b.click("Network")
	b.click("Remove 127.0.0.1/32")
	b.click("Remove rule")
	b.see("No rules")
}

func TestSettingsSendOnlyWhatWasEdited(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.JSON{"tags": harness.JSON{"old": "x", "team": "payments"}, "copy_tables": []string{"public.old"}})
	path := "/v1/projects/" + project.ID
	b := signedIn(t, server, server.Token(t))
	b.tolerate("status of 400")

	b.open("projects/" + project.ID + "/settings")
	b.fill("Most branches", "25")
	b.click("Save branches and storage")
	b.waitUntil(`document.activeElement.name === "max_branches" && document.activeElement.ariaInvalid && document.activeElement.value === "25"`)
	b.checkLayout("project-settings")

	server.Call(t, http.MethodPatch, path, harness.JSON{
		"name": "Renamed meanwhile", "tags": harness.JSON{"team": "payments", "old": "x", "theirs": "1"}, "copy_tables": []string{"public.old", "public.theirs"},
	}).Expect(t, http.StatusOK)
	b.fill("Most branches", "10")
	b.fill("Tables whose rows are copied", "public.mine")
	b.click("Save branches and storage")
	b.click("Remove the tag")
	b.fill("Value of the tag", "billing")
	b.click("Save name and tags")
	b.see("Saved.")
	harness.Eventually(t, func() error { // The notice may be the other form's.
		if body := string(server.Call(t, http.MethodGet, path, nil).Body); !strings.Contains(body, "billing") || !strings.Contains(body, "public.mine") {
			return errors.New("the project is " + body)
		}
		return nil
	})

	b.click("Project policy")
	b.click("Actions for max_branches")
	b.click("Change")
	b.fill("Value", "25")
	b.click("Save value")
	b.seeIn("max_branches", "25")
	b.checkLayout("policy")
	var saved struct {
		Name        string
		Tags        map[string]string
		MaxBranches int      `json:"max_branches"`
		CopyTables  []string `json:"copy_tables"`
	}
	server.Call(t, http.MethodGet, path, nil).Decode(t, &saved)
	if saved.Name != "Renamed meanwhile" || !maps.Equal(saved.Tags, map[string]string{"team": "billing", "theirs": "1"}) || saved.MaxBranches != 25 ||
		!slices.Equal(saved.CopyTables, []string{"public.theirs", "public.mine"}) {
		t.Errorf("the project is %+v", saved)
	}

	b.open("branches/" + project.Main.ID + "/settings")
	b.click("Add a setting")
	b.fill("Name of the setting", "lock_timeout")
	b.fill("Value of the setting", "7s")
	b.click("Save settings")
	b.see("Saved.")
	b.checkLayout("branch-settings")
	if got := harness.Psql(t, project.Main.DirectURL, "SHOW lock_timeout"); got != "7s" {
		t.Errorf("lock_timeout is %s", got)
	}

	b.open("projects/" + project.ID + "/settings")
	b.click("Delete project")
	b.fill("Type", project.AppKey+"/dev")
	b.click("Delete for good")
	b.see("Deleted " + project.AppKey)
	b.open("projects/" + project.ID)
	b.see("This project is deleted")
}

func TestThePlatformsPagesFitAPhone(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	b := signedIn(t, server, server.Token(t))
	for page, text := range map[string]string{"policy": "allowed_extensions", "tokens": "Revoke"} {
		b.open(page)
		b.see(text)
		b.checkLayout("platform-" + page)
	}
}

func TestSavingABranchsSettingsKeepsAColleaguesChange(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	main := server.CreateProject(t, nil).Main
	set := func(settings harness.JSON) {
		server.Call(t, http.MethodPatch, "/v1/branches/"+main.ID, harness.JSON{"pg_settings": settings}).Expect(t, http.StatusOK)
	}
	set(harness.JSON{"lock_timeout": "1s", "work_mem": "8MB"})
	b := signedIn(t, server, server.Token(t))
	b.open("branches/" + main.ID + "/settings")
	b.click("Remove the setting")
	set(harness.JSON{"work_mem": "9MB"})
	b.click("Save settings")
	b.see("Saved.")
	if got := harness.Psql(t, main.DirectURL, "SELECT current_setting('lock_timeout'), current_setting('work_mem')"); got != "0|9MB" {
		t.Errorf("the settings are %s", got)
	}
}
