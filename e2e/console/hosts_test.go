package console

import (
	"net/http"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

// Opening and closing are tried on a lost host: closing the embedded one would refuse the projects of other tests.
func TestAnAdminSeesHostsAndRemovesALostOne(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	harness.Exec(t, server.Catalog(t), `INSERT INTO hosts (id, name, embedded, folder_id, checked_at)
		VALUES ('host_aaaaaaaaaaaaaaaa', 'lost', false, 'gone', now() - interval '2 hours')`)
	b := signedIn(t, server, server.Token(t))

	b.click("Hosts")
	b.seeIn("default", "healthy")
	b.see("Host lost last reported 2 hours ago", "Data branches are full copies on host")
	b.waitUntil(`document.querySelector(".notice a").pathname === "/console/assets/docs/operating/hosts.md"`)
	if !evaluate[bool](b, `fetch(document.querySelector(".page p a").href).then(r => r.text()).then(text => text.includes("# Put the host on XFS"))`) {
		t.Error("the link does not lead to the recipe")
	}
	b.click("Actions for lost")
	b.click("Close to new projects")
	b.seeIn("lost", "closed")
	b.checkLayout("hosts")
	b.click("Actions for default")
	b.click("Details")
	b.see("Host default", "Memory in use")
	b.checkLayout("host-details")
	b.click("Close")

	b.click("Actions for lost")
	b.click("Remove")
	b.fill("Type lost to confirm", "lost")
	b.click("Remove host")
	b.see("lost is removed")
	b.seeNo("last reported")
}

func TestABranchSleepsUnderAnOpenPageAndNoListWakesIt(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	b := signedIn(t, server, server.Token(t))
	b.tolerate("status of 400", "status of 409")

	b.click("New project")
	b.fill("Name", "Sleepy")
	b.click("Hosting and sleep")
	b.choose("Main sleeps", "No")
	b.fill("Sleep after", "5m")
	b.click("Hosting and sleep")
	b.click("Create project")
	b.see("write 5min")
	b.checkLayout("new-project-hosting")
	b.fill("Sleep after", "1s")
	b.click("Create project")
	b.see("Created sleepy/dev", "protected")
	project := harness.Project{ID: evaluate[string](b, `location.pathname.split("/")[3]`)}
	child := server.CopyBranch(t, project, harness.JSON{"slug": "child", "copy": "data"})

	holder := harness.Connect(t, child.DirectURL)
	server.AwaitServerState(t, child, "running")
	b.open("branches/" + child.ID + "/tables")
	b.see("No tables")
	holder.Close(t.Context())
	b.see("sleeping")
	b.click("Settings")
	b.fill("Sleep after", "1h")
	b.click("Main sleeps too")
	b.click("Save hosting and sleep")
	b.see("Saved.")
	b.checkLayout("hosting-settings")
	var saved struct {
		SleepAfter string `json:"sleep_after"`
		MainSleeps bool   `json:"main_sleeps"`
	}
	server.Call(t, http.MethodGet, "/v1/projects/"+project.ID, nil).Decode(t, &saved)
	if saved.SleepAfter != "1h" || !saved.MainSleeps {
		t.Fatalf("the project has %+v", saved)
	}

	// A server that woke would now stay awake, and the start time would give it away.
	for _, page := range []string{"Usage", "Backups", "Branches", "child", "Metrics", "Connections", "Details"} {
		b.click(page)
		b.waitUntil(`!document.querySelector("main[aria-busy], .loading")`)
	}
	b.see("Dedicated", "Copy method")
	b.checkLayout("sleeping-branch")
	b.click("Branches")
	b.seeIn("child", "sleeping")
	b.seeIn("main", "active")
	b.checkLayout("sleeping-tree")
	before := time.Now().Format(time.RFC3339Nano)
	if woke := harness.Psql(t, child.DatabaseURL, "SELECT pg_postmaster_start_time() > '"+before+"'"); woke != "t" {
		t.Error("a page woke the server")
	}
	b.seeIn("child", "active")
}
