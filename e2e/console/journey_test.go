package console

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"axiomdb/e2e/harness"
)

func TestFromSignInToADeletedBranch(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	user := newAccount(t, server, "Developer")
	b := newTab(t, server)

	b.open("")
	b.fill("Token", user.Token)
	b.checkLayout("sign-in")
	b.press(kb.Enter)
	b.see("No projects yet")
	b.hides(user.Token)
	b.checkLayout("projects-empty")

	b.click("New project")
	b.fill("Name", "Café "+user.Email[:8])
	b.checkLayout("new-project")
	b.click("Create project")
	b.see("Created cafe_"+user.Email[:8]+"/dev", "protected")
	b.click("main")
	harness.Psql(t, b.copy("DIRECT_URL"), "CREATE TABLE orders AS SELECT 42 AS id")

	b.click("Branches")
	b.click("New branch")
	b.fill("Name", "add-coupons")
	b.waitUntil(`document.querySelector("dialog [value=data]").checked = true`)
	b.checkLayout("new-branch")
	b.click("Create branch")
	b.see("Created add-coupons")
	b.seeIn("add-coupons", "7 days")

	b.click("Actions for add-coupons")
	b.click("Extend")
	b.choose("Keep it for", "30 days")
	b.click("Extend branch")
	b.seeIn("add-coupons", "30 days")

	b.click("add-coupons")
	b.see("Connection URLs")
	b.click("Actions")
	b.click("Rename")
	b.fill("Name", "coupons")
	b.click("Rename branch")
	b.see("_br_coupons?")
	url := b.copy("DATABASE_URL")
	password, _ := harness.ParseURL(t, url).User.Password()
	b.hides(password)
	b.checkLayout("connect")
	b.click("Show passwords")
	b.see(url)
	if got := harness.Psql(t, url, "WITH gone AS (DELETE FROM orders RETURNING id) SELECT id FROM gone"); got != "42" {
		t.Errorf("the branch held %q", got)
	}

	b.click("Actions")
	b.click("Reset")
	b.fill("Type", "coupons")
	b.click("Reset branch")
	b.see("Reset coupons.")
	if got := harness.Psql(t, url, "SELECT id FROM orders"); got != "42" {
		t.Errorf("after the reset the branch holds %q", got)
	}

	b.click("Actions")
	b.click("Delete")
	b.fill("Type", "main")
	b.click("Delete branch")
	b.see("That is not “coupons”")
	b.checkLayout("delete-branch")
	harness.Psql(t, url, "SELECT 1")
	b.fill("Type", "coupons")
	b.click("Delete branch")
	b.see("Deleted coupons.", "protected")
	if tree := b.text("table"); strings.Contains(tree, "coupons") {
		t.Errorf("the tree still shows the branch:\n%s", tree)
	}
	if _, err := harness.TryConnect(t, url); err == nil {
		t.Error("the deleted branch takes connections")
	}

	b.click("Account")
	b.click("Sign out")
	b.see("Sign in to AxiomDB")
	b.open("")
	b.see("Sign in to AxiomDB")
}

func TestTheTreeShowsEveryBranchUnderItsSource(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	first := server.CreateBranch(t, project, "first")
	server.CreateBranch(t, project, "second")
	child := server.CopyBranch(t, project, harness.JSON{"slug": "child", "source_branch_id": first.ID})
	b := signedIn(t, server, server.Token(t))
	expect := func(rows string) {
		t.Helper()
		b.open("projects/" + project.ID)
		b.waitUntil(`[...document.querySelectorAll("[data-depth]")].map(e => e.dataset.depth + e.querySelector("a").text).join(" ") === ` + quote(rows))
	}

	expect("0main 1first 2child 1second")
	server.Call(t, http.MethodPost, "/v1/branches/"+first.ID+"/reset", harness.JSON{"source_branch_id": child.ID}).Expect(t, http.StatusOK)
	expect("0main 1second 0first 1child")
	server.Call(t, http.MethodDelete, "/v1/branches/"+first.ID, nil).Expect(t, http.StatusOK)
	expect("0main 1second 0child")
}

func TestTheKeyboardReachesABranchAndItsActions(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	user := newAccount(t, server, "")
	project := server.CreateProject(t, harness.JSON{"team": user.seat("member")})
	server.CreateBranch(t, project, "typed")
	b := signedIn(t, server, user.Token)
	b.see(project.AppKey)
	focusOn := func(name string) {
		t.Helper()
		b.await("the focus on "+name, `(document.activeElement.ariaLabel ?? document.activeElement.innerText) === `+quote(name))
	}

	for _, name := range []string{project.AppKey, "typed"} {
		b.press("k", chromedp.ModifierCtrl)
		b.fill("Name", name)
		b.waitUntil(`document.querySelector("[role=option]")`)
		b.press(kb.Enter)
		b.waitUntil(`document.title.includes(` + quote(name) + `)`)
	}
	b.see("Connection URLs")
	b.waitUntil(`document.querySelector("main").focus() ?? true`)
	b.press(kb.Tab)
	focusOn("Actions")
	b.press(kb.Enter)
	b.press(kb.ArrowUp)
	focusOn("Delete")
	b.press(kb.Enter)
	b.waitUntil(`document.activeElement.name === "confirmation"`)
	b.press(kb.Escape)
	focusOn("Actions")
}

func TestMarkupInNamesTagsAndLabelsStaysText(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	written := func(where string) string { return `"><img id=` + where + ` src=x>&amp;` + strings.Repeat("w", 70) }
	user := newAccount(t, server, written("user"))
	project := server.CreateProject(t, harness.JSON{
		"name": written("project"), "tags": harness.JSON{written("key"): written("value")}, "team": user.seat("owner"),
		"network_rules": []harness.JSON{{"cidr": "192.0.2.1", "label": written("label")}},
	})
	server.Call(t, http.MethodPost, "/v1/tokens", harness.JSON{"name": written("token"), "project_id": project.ID, "role": "ci"}).Expect(t, http.StatusCreated)
	b := signedIn(t, server, user.Token)

	for _, page := range [][2]string{{"Projects", "key"}, {written("project"), "project"}, {"Network", "label"}, {"Team", "user"}, {"Service tokens", "token"}} {
		b.click(page[0])
		b.waitUntil(`!document.querySelector("main[aria-busy], .loading")`)
		b.see(written(page[1]))
		b.checkLayout("markup-" + page[1])
		if evaluate[bool](b, `document.querySelector("main img") !== null`) {
			t.Errorf("the %s became an element", page[1])
		}
	}
	b.click("Settings")
	b.see("Tags")
	if values := evaluate[[]string](b, `[...document.querySelectorAll("input")].map(e => e.value)`); !slices.Contains(values, written("value")) {
		t.Errorf("the settings hold %q", values)
	}
}
