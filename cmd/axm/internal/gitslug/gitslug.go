// Package gitslug finds the current git branch, and turns its name into a slug.
package gitslug

import (
	"context"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"os"
	"os/exec"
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

// Current returns the name of the git branch that the working folder or the CI job is about.
func Current(ctx context.Context) (string, error) {
	// A pull request's variable goes first: the job that cleans up after a merge has the target checked out.
	if name := firstSet(
		"GITHUB_HEAD_REF",
		"CI_MERGE_REQUEST_SOURCE_BRANCH_NAME", // GitLab
		"SYSTEM_PULLREQUEST_SOURCEBRANCH",     // Azure Pipelines
		"CHANGE_BRANCH",                       // Jenkins
		"TRAVIS_PULL_REQUEST_BRANCH",
		"DRONE_SOURCE_BRANCH",
		"CI_COMMIT_SOURCE_BRANCH", // Woodpecker
	); name != "" {
		return name, nil
	}
	name, err := checkedOut(ctx)
	if err == nil {
		return name, nil
	}
	if name := firstSet(
		"GITHUB_REF_NAME", "CI_COMMIT_BRANCH", "CI_COMMIT_REF_NAME", "BUILD_SOURCEBRANCH", "BRANCH_NAME",
		"TRAVIS_BRANCH", "CIRCLE_BRANCH", "BUILDKITE_BRANCH", "BITBUCKET_BRANCH", "VERCEL_GIT_COMMIT_REF",
	); name != "" {
		return name, nil
	}
	return "", err
}

func firstSet(variables ...string) string {
	for _, variable := range variables {
		if value := os.Getenv(variable); value != "" {
			return strings.TrimPrefix(value, "refs/heads/")
		}
	}
	return ""
}

func checkedOut(ctx context.Context) (string, error) {
	// --short would answer heads/NAME if a tag had the same name.
	output, err := exec.CommandContext(ctx, "git", "symbolic-ref", "--quiet", "HEAD").Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		if complaint, _, _ := strings.Cut(string(exit.Stderr), "\n"); complaint != "" {
			return "", fmt.Errorf("git: %s", strings.TrimPrefix(complaint, "fatal: "))
		}
		return "", errors.New("git's HEAD is detached")
	}
	return strings.TrimPrefix(strings.TrimSuffix(string(output), "\n"), "refs/heads/"), err
}
