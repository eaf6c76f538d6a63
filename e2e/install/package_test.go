//go:build linux

package install

import (
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

// newRoot returns an empty system: a folder with what dpkg and systemd's checks expect to find.
func newRoot(t *testing.T) string {
	t.Helper()
	root := t.TempDir()
	harness.WriteFile(t, filepath.Join(mkdir(t, root, "var/lib/dpkg"), "status"), nil)
	harness.WriteFile(t, filepath.Join(mkdir(t, root, "etc/systemd/system"), "sysinit.target"), []byte("[Unit]\nDefaultDependencies=no\n"))
	run(t, "", nil, "cp", "/bin/kill", "/bin/sh", mkdir(t, root, "bin"))
	return root
}

// dpkg runs the package's scripts with DPKG_ROOT, which keeps them inside root. That has none of the dependencies.
func dpkg(t *testing.T, root string, args ...string) string {
	t.Helper()
	return run(t, "", nil, "dpkg", append([]string{
		"--root", root, "--log", filepath.Join(root, "dpkg.log"), "--force-script-chrootless,not-root,depends,unsafe-io",
	}, args...)...)
}

func TestPackageVersionsRiseWithReleases(t *testing.T) {
	t.Parallel()
	programs, previous := t.TempDir(), "0~"
	harness.WriteFile(t, filepath.Join(programs, "axiomd"), nil)
	for _, described := range []string{"f00d123", "f00d123-dirty", "v1.2.0-rc1", "v1.2.0-rc1-2-gabc", "v1.2.0", "v1.2.0-9-gfff", "v1.2.0-10-gaaa", "1.10.0"} {
		dist := t.TempDir()
		run(t, repository, []string{"SOURCE_DATE_EPOCH=1800000000"}, "scripts/package", programs, described, "arm64", dist)
		next := run(t, "", nil, "dpkg-deb", "--field", find(t, 1, dist, "*_arm64.deb")[0], "Version")
		run(t, "", nil, "dpkg", "--compare-versions", previous, "lt", next)
		previous = next
	}
}

func TestPackagingRefusesBadArguments(t *testing.T) {
	t.Parallel()
	for _, bad := range []struct{ version, arch, want string }{
		{"", "amd64", "VERSION must"},
		{"release/1", "amd64", "VERSION must"},
		{"1.0", "mips", "not for mips"},
	} {
		dist := t.TempDir()
		output, err := harness.RunIn(repository, nil, "scripts/package", t.TempDir(), bad.version, bad.arch, dist)
		if err == nil || !strings.Contains(output, bad.want) {
			t.Errorf("%+v: %v: %s", bad, err, output)
		}
		find(t, 0, dist, "*")
	}
}
