package axm

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

// words splits a command line that needs no quoting.
func words(line string) []string { return strings.Fields(line) }

// says runs a command that must succeed with a message.
func says(t *testing.T, axm *harness.Axm, line, message string) harness.Outcome {
	t.Helper()
	return axm.Fails(t, 0, message, words(line)...)
}

// prints runs a command whose standard output must match a pattern, in which ^ and $ are the ends of a line.
func prints(t *testing.T, axm *harness.Axm, line, pattern string) string {
	t.Helper()
	output := axm.Run(t, words(line)...).Stdout
	if !regexp.MustCompile("(?m)" + pattern).MatchString(output) {
		t.Fatalf("axm %s printed %q, want a match of %q", line, output, pattern)
	}
	return strings.TrimSpace(output)
}

// lists runs a command whose first column must be exactly this.
func lists(t *testing.T, axm *harness.Axm, line string, want ...string) {
	t.Helper()
	var got []string
	for row := range strings.Lines(axm.Run(t, words(line)...).Stdout) {
		first, _, _ := strings.Cut(strings.TrimSuffix(row, "\n"), "\t")
		got = append(got, first)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("axm %s lists %q, want %q", line, got, want)
	}
}

// needsYes runs a command that must refuse without --yes, and succeed with it.
func needsYes(t *testing.T, axm *harness.Axm, line, message string) harness.Outcome {
	t.Helper()
	axm.Fails(t, 10, "Pass --yes", words(line)...)
	return says(t, axm, line+" --yes", message)
}

func runSQL(t *testing.T, axm *harness.Axm, branch, sql string) string {
	t.Helper()
	return strings.TrimSpace(axm.Run(t, "query", branch, "--role", "owner", sql).Stdout)
}

func expectEqual(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Fatalf("got\n%s\nwant\n%s", got, want)
	}
}
