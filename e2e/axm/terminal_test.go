package axm

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

var colours = regexp.MustCompile("\x1b\\[[0-9]+m")

func TestTerminalGetsATreeInColour(t *testing.T) {
	t.Parallel()
	axm, _ := newProject(t)
	for _, line := range []string{"one", "two", "deep --from one"} {
		says(t, axm, "branches create "+line, "Created")
	}
	screen := axm.InTerminal(t, 100, "branches", "list").End(t, 0)
	want := `\ABRANCH      STATUS  COPY .*\nmain        active .* never .*\n├─ one      active  schema .*\n│  └─ deep  active .*\n└─ two      active .*\n\z`
	if !strings.Contains(screen, "\x1b[32mactive") || !regexp.MustCompile(want).MatchString(colours.ReplaceAllString(screen, "")) {
		t.Errorf("the terminal shows\n%s", screen)
	}
	if screen := axm.With("NO_COLOR", "1").InTerminal(t, 100, "branches", "list").End(t, 0); !regexp.MustCompile(want).MatchString(screen) {
		t.Errorf("with NO_COLOR the terminal shows %q", screen)
	}
}

func TestDeletionWaitsForTheTypedName(t *testing.T) {
	t.Parallel()
	axm, project := newProject(t)
	says(t, axm, "branches create precious", "Created")
	answer := func(keys string, status int) {
		terminal := axm.InTerminal(t, 100, "branches", "delete", "precious")
		terminal.Await(t, "This will delete "+project.Name()+"/precious")
		terminal.Await(t, "Type precious to confirm")
		terminal.Type(t, keys)
		terminal.End(t, status)
	}
	answer("y\n", 10)
	answer("\x04", 10)
	answer("\x03", 130)
	axm.Reading("precious\n").Fails(t, 10, "--yes", "branches", "delete", "precious")
	lists(t, axm, "branches list", "main", "precious")
	answer("precious\n", 0)
	lists(t, axm, "branches list", "main")
}

func TestCtrlCLeavesAJobThatCanBeFollowed(t *testing.T) {
	t.Parallel()
	axm, project := newProject(t)
	holder := harness.Connect(t, project.Main.DirectURL)
	harness.Exec(t, holder, "CREATE TABLE orders ()")
	harness.Exec(t, holder, "BEGIN; LOCK TABLE orders")

	terminal := axm.InTerminal(t, 100, "backups", "create")
	terminal.Await(t, "Backing up main")
	terminal.Type(t, "\x03")
	screen := terminal.End(t, 130)
	advice := regexp.MustCompile("\r\x1b\\[K.*interrupted\nThe work goes on. Follow it with `axm (jobs wait job_\\w+)`").FindStringSubmatch(screen)
	if advice == nil {
		t.Fatalf("the terminal shows %q", screen)
	}
	harness.Exec(t, holder, "COMMIT")
	says(t, axm, advice[1], "has succeeded")
}

func TestEscapesInUsersTextAppearAsText(t *testing.T) {
	t.Parallel()
	const text, shown = "\x1b]0;x\a\u009b2J\u202e\r", `\x1b]0;x\a\u009b2J\u202e\r`
	axm, project := newProject(t)
	axm.Run(t, "projects", "update", "--name", "n"+text, "--tag", "k="+text)
	axm.Run(t, "network", "allow", "192.0.2.1", "--label", text)
	axm.Run(t, "tokens", "create", "t"+text, "--role", "viewer")
	says(t, axm, "branches create child", "Created")
	runSQL(t, axm, "child", `CREATE TABLE "`+text+`" AS SELECT '`+text+`' AS "`+text+`"`)

	for _, args := range [][]string{
		{"projects", "get"}, {"projects", "list", "--tag", "k=" + text}, {"network", "list"}, {"tokens", "list", "-p", project.Name()},
		{"tables", "child"}, {"tables", "child", text}, {"branches", "diff", "child"}, {"audit"},
		{"query", "child", `TABLE "` + text + `"`},
		{"query", "child", `DO $$BEGIN RAISE NOTICE '` + text + `'; END$$`},
	} {
		piped := axm.Run(t, args...)
		for _, output := range []string{piped.Stdout + piped.Stderr, axm.With("NO_COLOR", "1").InTerminal(t, 1000, args...).End(t, 0)} {
			if strings.ContainsAny(output, "\x1b\a\u009b\u202e\r") || !strings.Contains(output, `]0;x\`) {
				t.Errorf("axm %q printed %q", args, output)
			}
		}
	}
	axm.Fails(t, 1, shown, "query", "child", `SELECT '`+text+`'::int`)

	output := axm.Run(t, "projects", "get", "--json").Stdout
	var decoded struct{ Name string }
	if err := json.Unmarshal([]byte(output), &decoded); err != nil || decoded.Name != "n"+text || strings.ContainsAny(output, "\x1b\u009b\u202e") {
		t.Errorf("the JSON is %q (%v)", output, err)
	}
}
