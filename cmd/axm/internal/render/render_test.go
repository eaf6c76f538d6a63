package render

import (
	"strings"
	"testing"
	"time"
)

func TestOnlyWhatSteersATerminalIsEscaped(t *testing.T) {
	for text, want := range map[string]string{
		"é 日本 👩\u200d💻 \"a\\b\" \ufffd": "é 日本 👩\u200d💻 \"a\\b\" \ufffd",
		"\x1b[2J\x7f\x00\t\n":           `\x1b[2J\x7f\x00\t\n`,
		"\x9b\u009b\u2066\u2028":        `\x9b\u009b\u2066\u2028`,
	} {
		if got := Line(text); got != want {
			t.Errorf("Line(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestNarrowTerminalCutsTextButNotNames(t *testing.T) {
	var screen strings.Builder
	p := &Printer{out: stream{Writer: &screen, terminal: true, width: 38}}
	p.Table([]string{"NAME", "LABEL", "N"}, []Row{{Name("a-rather-long-name"), "日本語のとても長いラベルです", 1}, {Name("b"), "short", 22}})
	want := `NAME                LABEL           N
a-rather-long-name  日本語のとて…   1
b                   short           22
`
	if screen.String() != want {
		t.Errorf("got\n%swant\n%s", screen.String(), want)
	}
}

func TestRelative(t *testing.T) {
	for distance, want := range map[time.Duration]string{
		-time.Second: "just now", -90 * time.Minute: "2 hours ago", time.Second: "in 1 second",
		time.Hour - time.Second: "in 1 hour", 7*24*time.Hour - time.Minute: "in 7 days",
	} {
		if got := Relative(distance); got != want {
			t.Errorf("Relative(%s) = %q, want %q", distance, got, want)
		}
	}
}
