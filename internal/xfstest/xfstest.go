// Package xfstest gives tests and benchmarks a real XFS file system with reflinks, on a loop device.
package xfstest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// ErrUnavailable means that this user or machine cannot mount an image.
var ErrUnavailable = errors.New("mounting an XFS image needs root, loop devices and mkfs.xfs (scripts/require xfs)")

// Require skips a test that mounts an image of its own where that cannot be done, or fails it in CI.
func Require(t testing.TB) {
	t.Helper()
	New(t, 300<<20)
}

// New returns an empty file system, which lasts until the test ends. Where it cannot be had the test is skipped, or fails in CI.
func New(t testing.TB, bytes int64) string {
	t.Helper()
	dir, unmount, err := Mount(t.TempDir(), bytes)
	if errors.Is(err, ErrUnavailable) && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := unmount(); err != nil {
			t.Error(err)
		}
	})
	return dir
}

// Mount makes a sparse image of at least 300 MiB in parent, and mounts it there. unmount also removes it.
func Mount(parent string, bytes int64) (dir string, unmount func() error, err error) {
	if os.Geteuid() != 0 {
		return "", nil, ErrUnavailable
	}
	if dir, err = os.MkdirTemp(parent, "xfs-"); err != nil {
		return "", nil, err
	}
	image := filepath.Clean(dir) + ".img"
	remove := func() error { return errors.Join(os.Remove(image), os.Remove(dir)) }
	if err := errors.Join(os.WriteFile(image, nil, 0o600), os.Truncate(image, bytes)); err != nil {
		return "", nil, errors.Join(err, remove())
	}
	if err = run("mkfs.xfs", "-q", "-m", "reflink=1", image); err == nil {
		err = run("mount", "-o", "loop", image, dir)
	}
	if err != nil {
		return "", nil, errors.Join(fmt.Errorf("%w: %w", ErrUnavailable, err), remove())
	}
	// Lazily, since a process that was killed may hold a file for a moment longer.
	return dir, func() error { return errors.Join(run("umount", "--lazy", dir), remove()) }, nil
}

func run(program string, args ...string) error {
	if output, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("run %s: %w: %s", program, err, output)
	}
	return nil
}
