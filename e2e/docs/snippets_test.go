package docs

import (
	"regexp"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

// The drivers' tests run the manual's examples, so this carries their proof over to the console.
func TestTheConsolesSnippetsAreLinesOfTheManual(t *testing.T) {
	t.Parallel()
	// The manual's Prisma examples get their URLs from the shell, and the console's from .env.
	known := map[string]bool{"import 'dotenv/config'": true}
	for _, name := range []string{"connecting.md", "prisma.md"} {
		for line := range strings.Lines(string(harness.ReadFile(t, "../../docs/guides/"+name))) {
			known[strings.TrimSpace(line)] = true
		}
	}
	source := string(harness.ReadFile(t, "../../control/internal/console/web/pages/snippets.js"))
	files := regexp.MustCompile("\\['([^']+)', `([^`]+)`\\]").FindAllStringSubmatch(source, -1)
	if len(files) == 0 {
		t.Fatal("found no snippets")
	}
	for _, file := range files {
		for line := range strings.Lines(file[2]) {
			if !known[strings.TrimSpace(line)] {
				t.Errorf("%s: the manual has no line %q", file[1], line)
			}
		}
	}
}
