package docs

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"
)

// page is what the checks need of a Markdown file.
type page struct {
	name     string // From the repository's root.
	headings []string
	links    []excerpt
	code     []excerpt // All that may name a command, whether or not it runs.

	steps     []step
	serveArgs []string
	noProject bool
}

// excerpt is text of a page, with the line that it starts on.
type excerpt struct {
	line int
	text string
}

// step is shell code to run, and the exit status that it must have.
type step struct {
	excerpt
	status int
}

func readPage(files fs.FS, name string) (page, error) {
	source, err := fs.ReadFile(files, name)
	if err != nil {
		return page{}, err
	}
	return parsePage(name, source)
}

func parsePage(name string, source []byte) (page, error) {
	r := pageReader{page: page{name: name}, source: source}
	tree := goldmark.New(goldmark.WithExtensions(extension.Table)).Parser().Parse(text.NewReader(source))
	err := ast.Walk(tree, func(node ast.Node, entering bool) (ast.WalkStatus, error) {
		if entering {
			if err := r.read(node); err != nil {
				return ast.WalkStop, fmt.Errorf("%s:%d: %w", name, r.line(node), err)
			}
		}
		return ast.WalkContinue, nil
	})
	return r.page, err
}

type pageReader struct {
	page
	source []byte

	// What a marker has said of the block below it.
	notRun bool
	status int
}

func (r *pageReader) read(node ast.Node) error {
	switch node := node.(type) {
	case *ast.Heading:
		r.headings = append(r.headings, r.inlineText(node))
	case *ast.Link:
		r.links = append(r.links, excerpt{r.line(node), string(node.Destination)})
	case *ast.Image:
		r.links = append(r.links, excerpt{r.line(node), string(node.Destination)})
	case *ast.CodeSpan:
		r.code = append(r.code, excerpt{r.line(node), strings.ReplaceAll(r.inlineText(node), "\n", " ")})
	case *ast.CodeBlock:
		return errors.New("put code in a fence that names its language")
	case *ast.FencedCodeBlock:
		return r.readFence(node)
	case *ast.HTMLBlock:
		return r.readMarker(node)
	}
	return nil
}

func (r *pageReader) readFence(node *ast.FencedCodeBlock) error {
	block := excerpt{r.line(node) + 1, string(node.Lines().Value(r.source))}
	switch language := string(node.Language(r.source)); {
	case language == "":
		return errors.New("the fence names no language")
	case slices.Contains([]string{"bash", "shell", "zsh", "console"}, language):
		return errors.New("call the language sh, so that the example is run")
	case language == "sh":
		r.code = append(r.code, block)
		if !r.notRun {
			r.steps = append(r.steps, step{block, r.status})
		}
	case language == "yaml":
		r.code = append(r.code, block)
	}
	r.notRun, r.status = false, 0
	return nil
}

func (r *pageReader) readMarker(node *ast.HTMLBlock) error {
	comment, isComment := strings.CutPrefix(strings.TrimSpace(string(node.Lines().Value(r.source))), "<!--")
	if !isComment {
		return nil
	}
	comment, isClosed := strings.CutSuffix(comment, "-->")
	if !isClosed {
		return errors.New("a marker is one line, with nothing after it")
	}
	marker, value, _ := strings.Cut(strings.TrimSpace(comment), ": ")
	next, _ := node.NextSibling().(*ast.FencedCodeBlock)
	aboveExample := next != nil && string(next.Language(r.source)) == "sh"
	var err error
	switch {
	case marker == "no project":
		r.noProject = true
	case marker == "serve":
		r.serveArgs = strings.Fields(value)
	case marker == "setup":
		r.steps = append(r.steps, step{excerpt: excerpt{r.line(node), value + "\n"}})
	case marker == "confirmed":
		// An example that a reader may paste should not carry --yes.
		r.steps = append(r.steps, step{excerpt: excerpt{r.line(node), `axm() { command axm --yes "$@"; }` + "\n"}})
	case marker == "not run" && value != "" && aboveExample:
		r.notRun = true
	case marker == "fails" && aboveExample:
		r.status, err = strconv.Atoi(value)
	default:
		err = fmt.Errorf("the marker %q is unknown, lacks its value or is not right above an sh block", marker)
	}
	return err
}

func (r *pageReader) line(node ast.Node) int {
	return 1 + bytes.Count(r.source[:max(node.Pos(), 0)], []byte("\n"))
}

func (r *pageReader) inlineText(node ast.Node) string {
	if leaf, ok := node.(*ast.Text); ok {
		return string(leaf.Value(r.source))
	}
	var joined strings.Builder
	for child := node.FirstChild(); child != nil; child = child.NextSibling() {
		joined.WriteString(r.inlineText(child))
	}
	return joined.String()
}

func TestNoExampleEscapesByASlip(t *testing.T) {
	t.Parallel()
	for source, want := range map[string]string{
		"Text\n\n```\nfalse\n```\n":                    ":3: .*no language",
		"```bash\nfalse\n```\n":                        ":1: .*language sh",
		"Text\n\n    false\n":                          ":3: .*in a fence",
		"<!-- not run -->\n```sh\nfalse\n```\n":        ":1: .*lacks its value",
		"<!-- not run: why -->\nText\n```sh\n:\n```\n": ":1: .*not right above",
		"<!-- fials: 1 -->\n```sh\nfalse\n```\n":       `:1: .*"fials" is unknown`,
		"<!-- fails: badly -->\n```sh\nfalse\n```\n":   ":1: .*badly",
		"<!-- setup: true\nfalse -->\n```sh\n:\n```\n": ":1: .*one line",
	} {
		if _, err := parsePage("sample.md", []byte(source)); err == nil || !regexp.MustCompile(want).MatchString(err.Error()) {
			t.Errorf("%q gives %v, want %s", source, err, want)
		}
	}
}
