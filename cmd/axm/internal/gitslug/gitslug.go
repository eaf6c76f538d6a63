// Package gitslug finds the current git branch, and turns its name into a slug.
package gitslug

import (
	"crypto/sha256"
	"encoding/base32"
	"regexp"
	"strings"

	"axiomdb/internal/names"
)

const hashLength = 6

var separators = regexp.MustCompile(`[^a-z0-9]+`)

// Slug returns the slug that stands for a git branch in a project. A name that is a valid slug is
// kept. Any other ends in a hash of the whole name, so that feature/x and feature-x stay apart.
//
// It is never main: a job on git's main, or on a fork's, must not reach the project's real data.
// Branches outlive releases, so the result for a name must never change.
func Slug(gitBranch string, project names.Project) (string, error) {
	if gitBranch != names.MainSlug && project.CheckSlug(gitBranch) == nil {
		return gitBranch, nil
	}
	sum := sha256.Sum256([]byte(gitBranch))
	hash := strings.ToLower(base32.StdEncoding.EncodeToString(sum[:]))
	return Fit(gitBranch, hash[:hashLength], project)
}

// Fit joins as much of a text as the project has room for to a suffix of lower-case letters and digits.
func Fit(text, suffix string, project names.Project) (string, error) {
	room := project.MaxSlugLength()
	words := strings.Trim(separators.ReplaceAllString(strings.Map(lowerASCII, text), "-"), "-")
	words = strings.TrimRight(words[:max(0, min(len(words), room-len(suffix)-1))], "-")
	slug := words + "-" + suffix
	if words == "" {
		slug = suffix[:min(len(suffix), max(room, names.MinSlugLength))]
	}
	return slug, project.CheckSlug(slug)
}

// lowerASCII, unlike unicode.ToLower, is the same in every version of Unicode.
func lowerASCII(r rune) rune {
	if 'A' <= r && r <= 'Z' {
		return r - 'A' + 'a'
	}
	return r
}
