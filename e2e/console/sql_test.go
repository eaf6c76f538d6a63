package console

import (
	"net/http"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"axiomdb/e2e/harness"
)

func TestTablesShowTheirColumnsAndRowsAsText(t *testing.T) {
	t.Parallel()
	project, b := newShop(t, harness.Shared(t))
	harness.Exec(t, harness.Connect(t, project.Main.DirectURL), `
		CREATE TABLE "z""; <b>odd</b>" ("<i>key" int PRIMARY KEY, value text);
		COMMENT ON TABLE "z""; <b>odd</b>" IS '<u>comment</u>';
		INSERT INTO "z""; <b>odd</b>" VALUES (1, '`+tagged+`'), (2, E'\x1b[31mred'), (3, NULL), (4, repeat('long ', 99) || 'ending')`)

	b.open("branches/" + project.Main.ID + "/tables")
	b.click("orders")
	b.see("primary key", "→ customers.id", "numeric(10,2)")
	b.checkLayout("tables")

	b.fill("Filter tables", "ODD")
	b.seeNo("customers\n")
	b.click(`z"; <b>odd</b>`)
	b.see("<i>key", "<u>comment</u>")
	b.click("First 100 rows")
	b.see(tagged, "[31mred", "NULL", "4 rows")
	b.checkLayout("table-rows")
	b.seeNo("ending")
	b.click("Show the whole value")
	b.see("long ending")
	b.click("Close")

	b.click("Query")
	b.click("Run")
	b.see("SELECT 4", tagged)
}

func TestTheEditorRunsSQLAsTheChosenRole(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project, b := newShop(t, server)
	b.tolerate("status of 400", "status of 403")
	b.open("branches/" + project.Main.ID + "/sql")

	b.fill("SQL", "SELECT email, total, placed_at\nFROM orders JOIN customers c ON c.id = customer_id\nORDER BY total DESC")
	b.press(kb.Enter, kb.ModifierCtrl)
	b.see("customer5@example.com", "99.50", "5 rows")
	b.checkLayout("sql")

	b.fill("SQL", "DELETE FROM orders WHERE id = 1")
	b.click("Run")
	b.see("ERROR")
	b.wantRows(project.Main.DirectURL, "SELECT count(*) FROM orders", "5")
	b.click("Read and write")
	b.see("This is main")
	b.click("Run")
	b.see("DELETE 1")

	b.fill("SQL", "DELETE FROM orders WHERE id = 2;\nSELECT '😀', nothing")
	b.click("Run")
	b.see(`column "nothing" does not exist`, "Line 2, column 13.", "Rolled back")
	b.waitUntil(`document.activeElement.value.slice(document.activeElement.selectionStart) === "nothing"`)
	b.checkLayout("sql-error")

	b.fill("SQL", "DELETE FROM orders; SELECT 6 * 7")
	b.click("Tables")
	b.see("primary key")
	b.click("SQL")
	b.waitUntil(`(editor => editor?.value.endsWith("6 * 7") && !editor.setSelectionRange(20, 99))(document.querySelector(".editor"))`)
	b.click("Run")
	b.see("SELECT 1", "42")
	b.seeNo("ERROR") // The role is read-only again, so the DELETE outside the selection would have failed.

	closed := server.CreateProject(t, harness.JSON{"network_rules": []harness.JSON{}})
	b.open("branches/" + closed.Main.ID + "/tables")
	b.see("No tables yet")
	b.click("Open the SQL editor")
	b.fill("SQL", "SELECT 1")
	b.click("Run")
	b.see("127.0.0.1")
	b.checkLayout("sql-refused")
	b.click("Network rules")
	b.see("Allow my address")
}

func TestTheDiffAndTheExtensionsOfABranch(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project, b := newShop(t, server)
	b.open("branches/" + project.Main.ID + "/diff")
	b.see("Nothing to compare with")

	harness.Psql(t, project.Main.DirectURL, "CREATE FUNCTION fee() RETURNS int LANGUAGE sql AS '\n-- flat rate\nSELECT 1'")
	branch := server.CreateBranch(t, project, "add-coupons")
	b.open("branches/" + branch.ID + "/diff")
	b.see("The schemas are the same")
	harness.Psql(t, branch.DirectURL, `CREATE TABLE coupons (code text PRIMARY KEY DEFAULT '`+tagged+`'); ALTER TABLE customers DROP note; ALTER TABLE orders ALTER total SET NOT NULL`)
	harness.Psql(t, branch.DirectURL, "CREATE OR REPLACE FUNCTION fee() RETURNS int LANGUAGE sql AS '\nSELECT 2'")
	b.click("Compare again")
	b.see("removed", "changed", tagged, "column public.customers.note", "-note text", "+total numeric(10,2) NOT NULL", "--- flat rate")
	b.seeNo("@@")
	b.checkLayout("diff")

	server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID+"/policy", harness.JSON{"allowed_extensions": "pageinspect"}).Expect(t, http.StatusOK)
	b.click("Extensions")
	b.see("plpgsql", "pageinspect")
	b.checkLayout("extensions")
	b.click("Install pageinspect")
	b.fill("Schema", "tools")
	b.click("Install")
	b.see("Installed pageinspect.", "There are no others")
	b.wantRows(branch.DirectURL, "SELECT extnamespace::regnamespace FROM pg_extension WHERE extname = 'pageinspect'", "tools")
}
