package docs

import (
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

func TestLinksResolve(t *testing.T) {
	t.Parallel()
	for _, p := range manual(t) {
		for _, fault := range brokenLinks(repository(), p) {
			t.Error(fault)
		}
	}
}

func TestTheReadmeLinksEveryPage(t *testing.T) {
	t.Parallel()
	front, err := readPage(repository(), readme)
	if err != nil {
		t.Fatal(err)
	}
	for _, p := range manual(t) {
		if p.name != readme && !slices.ContainsFunc(front.links, func(link excerpt) bool { return link.text == p.name }) {
			t.Errorf("%s does not link %s", readme, p.name)
		}
	}
}

func TestPagesThatOtherFilesNameExist(t *testing.T) {
	t.Parallel()
	for _, fault := range brokenMentions(t, repository()) {
		t.Error(fault)
	}
}

var mention = regexp.MustCompile(`\bdocs/[\w/-]+\.md(#[\w-]+)?`)

// brokenMentions follows the paths of pages in code, messages, deployment files and the changelog.
func brokenMentions(t *testing.T, files fs.FS) (faults []string) {
	t.Helper()
	err := fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (name == ".git" || name == "bin" || entry.Name() == "node_modules"):
			return fs.SkipDir
		case !entry.Type().IsRegular():
			return nil
		}
		text, err := fs.ReadFile(files, name)
		for _, link := range mention.FindAll(text, -1) {
			if err := follow(files, readme, string(link)); err != nil {
				faults = append(faults, fmt.Sprintf("%s: %v", name, err))
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return faults
}

// brokenLinks follows the links within the repository. Those to other hosts are left alone.
func brokenLinks(files fs.FS, p page) (faults []string) {
	for _, link := range p.links {
		if strings.Contains(link.text, "://") {
			continue
		}
		if err := follow(files, p.name, link.text); err != nil {
			faults = append(faults, fmt.Sprintf("%s:%d: %v", p.name, link.line, err))
		}
	}
	return faults
}

func follow(files fs.FS, from, link string) error {
	file, fragment, hasFragment := strings.Cut(link, "#")
	name := from
	if file != "" {
		name = path.Join(path.Dir(from), file)
	}
	if !hasFragment {
		_, err := fs.Stat(files, name)
		return err
	}
	target, err := readPage(files, name)
	if err == nil && !slices.Contains(anchors(target), fragment) {
		err = fmt.Errorf("%s has no heading for #%s", name, fragment)
	}
	return err
}

var punctuation = regexp.MustCompile(`[^\pL\pN _-]`)

// anchors names a page's headings as GitHub does.
func anchors(p page) (names []string) {
	seen := map[string]int{}
	for _, heading := range p.headings {
		name := strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
		if seen[name]++; seen[name] > 1 {
			name = fmt.Sprintf("%s-%d", name, seen[name]-1)
		}
		names = append(names, name)
	}
	return names
}

func TestABrokenLinkIsFound(t *testing.T) {
	t.Parallel()
	files := fstest.MapFS{"other.md": {Data: []byte("# The `ci` role's rights\n## Twice\n## Twice\n")}}
	got := brokenLinks(files, sample(t, "[a](other.md#the-ci-roles-rights) [b](other.md#twice-1) [c](https://example.com/)\n"+
		"[d](other.md#twice-2)\n\n| A |\n|---|\n| ![e](gone.png) |\n"))
	want := []string{"sample.md:2: other.md has no heading for #twice-2", "sample.md:6: open gone.png: file does not exist"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestABrokenMentionIsFound(t *testing.T) {
	t.Parallel()
	const folder = "docs/guides/" // Kept apart from the names, so that this file mentions no page.
	got := brokenMentions(t, fstest.MapFS{
		folder + "a.md": {Data: []byte("# Here\n")},
		"cmd/main.go":   {Data: []byte(folder + "a.md#here, " + folder + "a.md#there and " + folder + "gone.md.")},
	})
	want := []string{"cmd/main.go: " + folder + "a.md has no heading for #there", "cmd/main.go: open " + folder + "gone.md: file does not exist"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
