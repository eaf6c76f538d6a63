package docs

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func TestMentionedCommandsAndFlagsExist(t *testing.T) {
	t.Parallel()
	known := helpPages{}
	for _, p := range manual(t) {
		for _, fault := range known.unknownIn(t, p) {
			t.Error(fault)
		}
	}
}

var (
	// A call runs from a program's name to the end of its command, over quoted text and continued lines.
	call    = regexp.MustCompile(`(?m)(?:^|[ ("]|bin/)((?:axm|axiomd) (?:'[^']*'|"[^"]*"|\\\n|[^\n|;&#()<>'"])*)`)
	word    = regexp.MustCompile(`(?:'[^']*'|"[^"]*"|[^\s\\])+`)
	comment = regexp.MustCompile(`(?m)(^|[ \t])#.*`)
	// Placeholders are in capitals, so a word like this is meant as it stands.
	literal = regexp.MustCompile(`^[a-z][a-z-]*$`)
)

// helpPages remembers the --help of each command, such as "axm branches".
type helpPages map[string]string

func (h helpPages) of(t *testing.T, command string) string {
	t.Helper()
	if h[command] == "" {
		words := append(strings.Fields(command), "--help")
		help, err := harness.Run(filepath.Join(filepath.Dir(harness.AxmBinary(t)), words[0]), words[1:]...)
		if err != nil {
			t.Fatalf("%s --help: %v\n%s", command, err, help)
		}
		h[command] = help
	}
	return h[command]
}

func (h helpPages) unknownIn(t *testing.T, p page) (faults []string) {
	t.Helper()
	for _, code := range p.code {
		text := comment.ReplaceAllString(code.text, "")
		for _, at := range call.FindAllStringSubmatchIndex(text, -1) {
			if err := h.lookUp(t, word.FindAllString(text[at[2]:at[3]], -1)); err != nil {
				faults = append(faults, fmt.Sprintf("%s:%d: %v", p.name, code.line+strings.Count(text[:at[2]], "\n"), err))
			}
		}
	}
	return faults
}

// lookUp follows a call's words down the tree of commands.
func (h helpPages) lookUp(t *testing.T, words []string) error {
	t.Helper()
	command := words[0]
	for i := 1; i < len(words) && words[i] != "--"; i++ {
		help, next := h.of(t, command), strings.Trim(words[i], "[]")
		switch {
		case len(next) > 1 && next[0] == '-':
			flag, _, hasValue := strings.Cut(next, "=")
			listed := regexp.MustCompile(`(?m)^ +(?:-\w, )?` + regexp.QuoteMeta(flag) + `(?:, --\S+)?( \S+)?  `).FindStringSubmatch(help)
			if listed == nil {
				return fmt.Errorf("%s has no flag %s", command, flag)
			}
			if takesValue := listed[1] != ""; takesValue && !hasValue {
				i++
			}
		case strings.Contains(help, "\n  "+command+" [command]") && literal.MatchString(next):
			if !regexp.MustCompile(`(?m)^  ` + next + ` +[A-Z]`).MatchString(help) {
				return fmt.Errorf("%s has no command %s", command, next)
			}
			command += " " + next
		}
	}
	return nil
}

func TestAnUnknownCommandOrFlagIsFound(t *testing.T) {
	t.Parallel()
	got := helpPages{}.unknownIn(t, sample(t, "`axiomd serve --demo`, `axiomd COMMAND` and `axiomd start`\n\n"+
		"<!-- not run: why -->\n```sh\n"+
		"axiomd serve --pg-option '--a b' -- --c | grep --d  # axiomd is --e\n"+
		"A=$(bin/axiomd token --data-dir=/x \\\n  --demo)\n```\n"))
	want := []string{"sample.md:1: axiomd has no command start", "sample.md:6: axiomd token has no flag --demo"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
