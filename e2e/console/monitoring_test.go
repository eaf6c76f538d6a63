package console

import (
	"net/http"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"axiomdb/e2e/harness"
)

func TestChartsShowTheHistoryAndUsageTheQuota(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	project, b := newShop(t, server)
	owner := harness.Connect(t, project.Main.DirectURL)
	harness.Exec(t, owner, `CREATE DATABASE "shadow <b>"`)

	b.open("projects/" + project.ID + "/usage")
	b.see("of 256 MiB", "shadow <b>", "Traffic per hour")
	b.checkLayout("usage")
	b.click("Drop shadow <b>")
	b.fill("Type", "shadow <b>")
	b.click("Drop database")
	b.see("There are none.")
	b.wantRows(project.Main.DirectURL, "SELECT count(*) FROM pg_database WHERE datname LIKE 'shadow%'", "0")

	b.open("branches/" + project.Main.ID + "/metrics")
	b.see("Open connections", "Rows per second")
	b.checkLayout("metrics")
	const plot = `document.querySelector("[role=slider][aria-label=Connections]")`
	b.waitUntil(plot + `.ariaValueText.match(/Open [1-9]/) && !` + plot + `.focus()`)
	b.press(kb.Home)
	b.waitUntil(plot + `.ariaValueNow === "0"`)
	b.click("30 days")
	b.waitUntil(plot + `.ariaValueNow !== "0"`) // Drawn again, although the branch is younger than that.
}

func TestTheQuotasStateIsShown(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project, b := newShop(t, server)
	child := server.CreateBranch(t, project, "child")
	server.Call(t, "GET", "/v1/branches/"+child.ID+"/metrics", nil).Expect(t, 200) // It takes a sample.
	harness.Exec(t, server.Catalog(t), "UPDATE projects SET storage_quota_gib = 0.001 WHERE id = $1", project.ID)
	for _, page := range []string{"projects/" + project.ID, "projects/" + project.ID + "/usage", "branches/" + child.ID} {
		b.open(page)
		b.see("Child branches are closed")
	}
	b.open("")
	b.see("quota blocked")
}

func TestAChartsAxisAndLineFollowItsValues(t *testing.T) {
	t.Parallel()
	b := newTab(t, harness.Shared(t))
	b.open("")
	for _, c := range []struct{ unit, values, want string }{
		{"rate", `perSecond([0, 6e4, 12e4, 18e4], [500, 500, 2300, 3200])`, "40,20,0 M0.00 100.00L50.00 25.00L100.00 62.50h0"},
		{"bytes", `[2 ** 29, null, 1010 * 2 ** 20]`, "1 GiB,512 MiB,0 B M0.00 50.00h0,M100.00 1.37h0"},
		{"count", `[0, 0, 0]`, "2,1,0 M0.00 100.00L50.00 100.00L100.00 100.00h0"},
	} {
		got := evaluate[string](b, `import("/console/assets/ui/chart.js").then(({chart, perSecond, units}) => {
			const drawn = chart("Title", units.`+c.unit+`, [1, 2, 3], [{name: "Name", values: `+c.values+`}]);
			const all = selector => [...drawn.querySelectorAll(selector)];
			return all(".y-axis span").map(label => label.textContent) + " " + all(".line").map(line => line.getAttribute("d"));
		})`)
		if got != c.want {
			t.Errorf("%s: got %s, want %s", c.values, got, c.want)
		}
	}
}

func TestALiveConnectionIsShownAndEnded(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	b := signedIn(t, server, server.Token(t))
	page := "branches/" + project.Main.ID + "/connections"
	b.open(page)
	b.see("No client is connected")
	client := harness.Connect(t, harness.WithParams(t, project.Main.DirectURL, "application_name=<b>app</b>"))
	harness.Exec(t, client, "BEGIN")
	harness.Connect(t, project.Main.DatabaseURL)
	b.see("<b>app</b>", "idle in transaction", "Unnamed")
	b.checkLayout("connections")

	viewer := viewerTab(t, server, project)
	viewer.open(page)
	viewer.see("<b>app</b>")
	viewer.waitUntil(`!document.querySelector("td button")`)

	b.clickIn("<b>app</b>", "End")
	b.click("End connection")
	b.seeNo("<b>app</b>")
	if err := client.Ping(t.Context()); err == nil {
		t.Error("the client is still connected")
	}
}

func TestTheAuditTrailIsFilteredAndPaged(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	for range 100 {
		server.Call(t, http.MethodGet, "/v1/branches/"+project.Main.ID+"/credentials", nil).Expect(t, http.StatusOK)
	}
	server.Call(t, http.MethodPost, "/v1/projects/"+project.ID+"/network/rules", harness.JSON{"cidr": "192.0.2.1", "label": tagged}).Expect(t, http.StatusCreated)
	b := signedIn(t, server, server.Token(t))
	b.open("projects/" + project.ID + "/audit")
	b.see("Network rule added", tagged)
	b.seeNo("Project created")
	b.click("Show more")
	b.see("Project created")

	b.fill("Event", "network rule added")
	b.press(kb.Enter)
	b.seeNo("Credentials viewed")
	b.see(tagged)
	b.resize(narrow)
	b.waitUntil(`[...document.querySelectorAll("td time")].some(e => e.checkVisibility())`)
	b.checkLayout("audit")
	b.waitUntil(`!document.querySelector("td button").click()`)
	b.see(`"cidr": "192.0.2.1/32"`)

	b.open("projects/" + project.ID + "/audit?to=2020-01-01")
	b.see("No events")
	b.open("audit?event=CONSOLE_SIGNED_IN")
	b.see("Console signed in")
	b.checkLayout("platform-audit")
	b.choose("By", "The system")
	b.click("Filter")
	b.see("No events")
}
