package axm

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"axiomdb/e2e/harness"
)

// holds evaluates a job's condition, which may join comparisons with &&.
func holds(t *testing.T, condition string, context map[string]string) bool {
	t.Helper()
	value := func(operand string) string {
		known, ok := context[operand]
		if !ok && !strings.HasPrefix(operand, "'") {
			t.Fatalf("the test does not know %s", operand)
		}
		return known + strings.Trim(regexp.MustCompile(`^'.*'$`).FindString(operand), "'")
	}
	return !slices.ContainsFunc(strings.Split(condition, "&&"), func(comparison string) bool {
		words := strings.Fields(comparison)
		return (value(words[0]) == value(words[2])) != (words[1] == "==")
	})
}

// It plays GitHub's part as that is documented, and runs the workflow's own lines with `true` for the application.
func TestDocumentedWorkflowAllowsForForksDependabotAndConflicts(t *testing.T) {
	t.Parallel()
	var workflow struct {
		On   map[string]struct{ Types []string }
		Jobs map[string]struct {
			If    string
			Steps []struct{ Run, Uses string }
		}
	}
	text := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindSubmatch(harness.ReadFile(t, "../../docs/guides/ci.md"))[1]
	if err := yaml.Unmarshal(text, &workflow); err != nil {
		t.Fatal(err)
	}
	ci, project := newCIJob(t)
	for _, event := range []struct {
		action, repository, actor string
		conflicts                 bool
		branches                  int
	}{
		{action: "opened", repository: "fork/shop", actor: "stranger"},
		{action: "opened", repository: "our/shop", actor: "dependabot[bot]"},
		{action: "closed", repository: "our/shop", actor: "dependabot[bot]"},
		{action: "opened", repository: "our/shop", actor: "ann", branches: 1},
		{action: "closed", repository: "fork/shop", actor: "stranger", branches: 1},
		{action: "closed", repository: "our/shop", actor: "ann", conflicts: true},
	} {
		for trigger, on := range workflow.On {
			if !slices.Contains(on.Types, event.action) || trigger == "pull_request" && event.conflicts {
				continue
			}
			axm := ci.With("GITHUB_HEAD_REF", "coupons")
			if event.actor == "dependabot[bot]" || trigger == "pull_request" && event.repository != "our/shop" {
				axm = axm.With("AXIOMDB_TOKEN", "")
			}
			for _, job := range workflow.Jobs {
				if !holds(t, job.If, map[string]string{
					"github.event.action": event.action, "github.actor": event.actor,
					"github.repository": "our/shop", "github.event.pull_request.head.repo.full_name": event.repository,
				}) {
					continue
				}
				for _, step := range job.Steps {
					if step.Uses != "" && trigger == "pull_request_target" {
						t.Errorf("%s runs with the secrets of pull_request_target", step.Uses)
					}
					if line, isOurs := strings.CutPrefix(step.Run, "axm "); isOurs {
						axm.Run(t, strings.Fields(regexp.MustCompile(` -- .*`).ReplaceAllString(line, " -- true"))...)
					}
				}
			}
		}
		if branches, _ := holdings(t, project); len(branches) != event.branches {
			t.Fatalf("after %+v the branches are %v", event, branches)
		}
	}
}

func TestAnEmptySettingDoesNotFallBackOnASavedOne(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	axm := harness.NewAxm(t).With("AXIOMDB_DATA_DIR", server.DataDir)
	axm.Reading(server.Token(t)).Run(t, "login", server.APIURL, "--with-token")
	project := server.CreateProject(t, nil)
	axm.Run(t, "projects", "use", project.Name())
	axm.Run(t, "branches", "list")
	for _, blank := range []string{"", " "} {
		axm.With("AXIOMDB_TOKEN", blank).Fails(t, 3, "AXIOMDB_TOKEN is set, but empty", "branches", "list")
		axm.With("AXIOMDB_URL", blank).Fails(t, 2, "AXIOMDB_URL is set, but empty", "branches", "list")
		axm.With("AXIOMDB_PROJECT", blank).Fails(t, 2, "AXIOMDB_PROJECT is set, but empty", "branches", "list")
	}
	axm.With("AXIOMDB_URL", "").With("AXIOMDB_PROJECT", "").Run(t, "branches", "list", "--url", server.APIURL, "-p", project.Name())
}

func TestWrittenURLsKeepTheirSchema(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	axm := server.Axm(t).In(project)
	harness.Psql(t, project.Main.DirectURL, "CREATE SCHEMA billing")
	file := filepath.Join(axm.Dir, ".env")
	harness.WriteFile(t, file, []byte("DATABASE_URL=postgres://localhost/old?options=-csearch_path%3Dbilling\n"))
	axm.Run(t, "env", "main", "--write", ".env")
	env := []string{"PATH=" + harness.Tools(t).Dir + ":" + os.Getenv("PATH")}
	if got, err := harness.RunIn(axm.Dir, env, "sh", "-ec", `. ./.env; psql "$DATABASE_URL" -Atc 'SELECT current_schema'`); got != "billing" {
		t.Errorf("got %q, %v, from %s", got, err, harness.ReadFile(t, file))
	}
}
