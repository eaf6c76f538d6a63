// Package console holds the web console's files. The console is a client of the public API like any other.
//
// They are plain ES modules, whose types are JSDoc comments that tsc checks, so there is no build step. Pages
// are built from DOM nodes, and the content security policy forbids parsing any string as markup.
package console

import (
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"axiomdb/docs"
)

const (
	// Path is where the console starts.
	Path = "/console/"

	assetsPath = Path + "assets/"
	pagePath   = assetsPath + "index.html"

	// Policy lets the page load and call only its own server, run nothing inline, and parse no string as markup.
	Policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)

//go:embed web
var web embed.FS

// File is an answer to a browser.
type File struct {
	Content     []byte
	ContentType string
	ETag        string
}

// Files are the console's, by the path that they are served at.
type Files map[string]File

// Load reads the embedded files, with the pages of the manual that warnings link to.
func Load() (Files, error) {
	files := Files{}
	if err := errors.Join(files.add(web, "web", assetsPath), files.add(docs.Operating, "operating", assetsPath+"docs/operating/")); err != nil {
		return nil, fmt.Errorf("read the console's files: %w", err)
	}
	return files, nil
}

// add serves a folder's files under a path.
func (f Files) add(tree fs.FS, folder, at string) error {
	// The system's own table of types differs between machines, and a browser refuses a module of the wrong type.
	types := map[string]string{
		".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8", ".svg": "image/svg+xml",
		".md": "text/plain; charset=utf-8",
	}
	return fs.WalkDir(tree, folder, func(name string, entry fs.DirEntry, err error) error {
		contentType, served := types[path.Ext(name)]
		if err != nil || entry.IsDir() || !served {
			return err
		}
		content, err := fs.ReadFile(tree, name)
		digest := sha256.Sum256(content)
		f[at+strings.TrimPrefix(name, folder+"/")] = File{Content: content, ContentType: contentType, ETag: fmt.Sprintf(`"%x"`, digest[:12])}
		return err
	})
}

// Find returns an asset, or for any other path the one page, whose script reads the path.
func (f Files) Find(urlPath string) (file File, found bool) {
	if !strings.HasPrefix(urlPath, assetsPath) {
		urlPath = pagePath
	}
	file, found = f[urlPath]
	return file, found
}
