// Package release builds the programs of an earlier release from the repository's history.
package release

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Format1 is the commit that released version 1 of the stored formats.
const Format1 = "bd1d822acf2c6a7757fcb911da6dab5202d926fb"

// Programs returns a folder that holds a commit's axiomd and axm. They are built once, into the user's cache.
func Programs(commit string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	releases := filepath.Join(cache, "axiomdb", "releases")
	programs := filepath.Join(releases, commit)
	if _, err := os.Stat(programs); !errors.Is(err, fs.ErrNotExist) {
		return programs, err
	}
	if err := os.MkdirAll(releases, 0o755); err != nil {
		return "", err
	}
	source, err := os.MkdirTemp(releases, "source-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(source)
	if err := build(commit, source); err != nil {
		return "", fmt.Errorf("build release %s, which takes a clone with its full history: %w", commit, err)
	}
	// In one step, so that an interrupted build is never found. Another process may have been first.
	if err := os.Rename(filepath.Join(source, "bin"), programs); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	return programs, nil
}

func build(commit, source string) error {
	root, err := run("", "git", "rev-parse", "--show-toplevel")
	if err != nil {
		return err
	}
	if _, err := run(root, "git", "archive", "--output", filepath.Join(source, "source.tar"), commit); err != nil {
		return err
	}
	if _, err := run(source, "tar", "-xf", "source.tar"); err != nil {
		return err
	}
	_, err = run(source, "go", "build", "-buildvcs=false", "-o", "bin/", "./cmd/axiomd", "./cmd/axm")
	return err
}

func run(dir, program string, args ...string) (string, error) {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w\n%s", program, args[0], err, output)
	}
	return strings.TrimSpace(string(output)), nil
}
