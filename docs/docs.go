// Package docs holds the pages of the manual that the server's warnings link to.
package docs

import "embed"

// Operating has the folder operating.
//
//go:embed operating/*.md
var Operating embed.FS
