package console

import (
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp/kb"

	"axiomdb/e2e/harness"
)

func TestDeletedRowsComeBackFromTheTimeline(t *testing.T) {
	t.Parallel()
	const table, deleted = `"<img src=x>"`, "Deleted 500 rows in"
	server := harness.Shared(t)
	project, b := newShop(t, server)
	command(b, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "Europe/Oslo"})
	url, page := project.Main.DirectURL, "branches/"+project.Main.ID+"/history"
	harness.Psql(t, url, "CREATE UNLOGGED TABLE carts AS SELECT 1; CREATE TABLE "+table+" AS SELECT generate_series(1, 500)")
	b.open(page)
	b.see("No events since")
	harness.Psql(t, url, "DELETE FROM "+table)
	b.see(deleted, "<img src=x>")

	b.clickIn(deleted, "Rewind to before")
	b.see("unlogged tables will be lost", "public.carts")
	b.checkLayout("history-rewind")
	b.fill("Type", "main")
	b.press(kb.Enter)
	b.see("Rewound main.", "Rewound to")
	b.wantRows(url, "SELECT count(*) FROM "+table, "500")
	b.checkLayout("history")

	viewer := viewerTab(t, server, project)
	viewer.open(page)
	viewer.see("Rewound to", "Your role does not show events")

	b.click("Branch from a time")
	b.fill("Time in Europe/Oslo", "2024-10-27 02:30")
	b.see("2024-10-27T02:30:00+02:00 or 2024-10-27T02:30:00+01:00")
	b.fill("Time in", harness.Psql(t, url, "SELECT (now() AT TIME ZONE 'Europe/Oslo')::time"))
	b.see("Understood as")
	b.checkLayout("history-branch")
	b.fill("Name", "recovered")
	b.press(kb.Enter)
	b.see("Created recovered.", "_br_recovered")
	b.click("History")
	b.see("This branch keeps no history")
	b.checkLayout("history-off")
	b.click("Keep history")
	b.see("Keeps 7 days")

	b.open(page)
	b.clickIn("Rewound to", "Undo")
	b.fill("Type", "main")
	b.press(kb.Enter)
	b.see("Rewound main.")
	b.wantRows(url, "SELECT count(*) FROM "+table, "0")

	b.open("projects/" + project.ID + "/settings")
	b.fill("Days of history", "0")
	b.click("Save history")
	b.see("Saved.")
	b.open(page)
	b.see("History is off in this project")
}
