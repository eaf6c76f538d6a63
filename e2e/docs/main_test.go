// Package docs holds the README and the manual to the product: it runs their shell examples,
// looks up the commands that they mention, and follows their links. docs/development.md lists the markers.
package docs

import (
	"io/fs"
	"os"
	"path"
	"testing"

	"axiomdb/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const readme = "README.md"

func repository() fs.FS { return os.DirFS("../..") }

// manual returns the README and the pages in and below docs/.
func manual(t *testing.T) []page {
	t.Helper()
	var names []string
	err := fs.WalkDir(repository(), "docs", func(name string, _ fs.DirEntry, err error) error {
		if path.Ext(name) == ".md" {
			names = append(names, name)
		}
		return err
	})
	if err != nil || len(names) == 0 {
		t.Fatalf("found no pages: %v", err)
	}
	var pages []page
	for _, name := range append(names, readme) {
		p, err := readPage(repository(), name)
		if err != nil {
			t.Fatal(err)
		}
		pages = append(pages, p)
	}
	return pages
}

// sample parses a page that a test of the checks themselves has made up.
func sample(t *testing.T, source string) page {
	t.Helper()
	p, err := parsePage("sample.md", []byte(source))
	if err != nil {
		t.Fatal(err)
	}
	return p
}
