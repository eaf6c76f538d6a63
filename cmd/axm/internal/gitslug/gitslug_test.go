package gitslug

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/internal/names"
)

// withRoom returns a project whose slugs can have at most that many characters.
func withRoom(room int) names.Project {
	return names.Project{AppKey: strings.Repeat("k", names.MaxIdentifier-len("sq__staging_br_")-room), Env: "staging"}
}

// These are stored in people's projects: a release that changed one would orphan a branch.
func TestSlugsNeverChange(t *testing.T) {
	for _, c := range []struct {
		name string
		room int
		want string
	}{
		{"add-coupons", 40, "add-coupons"},
		{"feature/Add_Coupons", 40, "feature-add-coupons-qct6e5"},
		{"feature/add-coupons", 40, "feature-add-coupons-lmlj3v"},
		{"main", 40, "main-bvxea6"},
		{"x", 40, "x-fvyrmq"},
		{"修正", 40, "ubpjrl"},
		{"-fix--größe-", 40, "fix-gr-e-vxwd7l"},
		{"dependabot/npm_and_yarn/pg-8.23.1", 22, "dependabot-npm-cmkn4l"},
		{"add-coupons", 7, "odkwz2"},
	} {
		if got, err := Slug(c.name, withRoom(c.room)); err != nil || got != c.want {
			t.Errorf("%q in %d: got %q, %v, want %q", c.name, c.room, got, err, c.want)
		}
	}
}

func TestProjectWithoutRoomIsExplained(t *testing.T) {
	if _, err := Slug("feature/x", withRoom(2)); err == nil || !strings.Contains(err.Error(), "shorter app_key") {
		t.Errorf("got %v", err)
	}
}

func FuzzSlug(f *testing.F) {
	for _, room := range []uint8{0, 3, 4, 5, 42} {
		f.Add("feature/x", room)
		f.Add(strings.Repeat("long-", 60), room)
		f.Add("\xff/K", room)
	}
	f.Fuzz(func(t *testing.T, name string, extra uint8) {
		room := 3 + int(extra)%43
		slug, err := Slug(name, withRoom(room))
		if err != nil || len(slug) > room {
			t.Fatalf("%q in %d: got %q, %v", name, room, slug, err)
		}
		if other, _ := Slug(name+"_", withRoom(room)); room >= hashLength && other == slug {
			t.Fatalf("%q shares %q with a longer name", name, slug)
		}
	})
}

func TestCurrentBranch(t *testing.T) {
	// The tests themselves may run in CI.
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); name != "PATH" {
			t.Setenv(name, "")
			if err := os.Unsetenv(name); err != nil {
				t.Fatal(err)
			}
		}
	}
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("GIT_CEILING_DIRECTORIES", filepath.Dir(dir))
	git := func(args ...string) {
		t.Helper()
		args = append([]string{"-c", "user.name=Dev", "-c", "user.email=dev@example.com"}, args...)
		if output, err := exec.Command("git", args...).CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
	}
	expect := func(want string) {
		t.Helper()
		got, err := Current(t.Context())
		if err != nil {
			got, _, _ = strings.Cut("error: "+err.Error(), " (")
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	expect("error: git: not a git repository")
	git("init", "-b", "feature/x")
	expect("feature/x")
	git("commit", "--allow-empty", "-m", "first")
	git("tag", "feature/x")
	expect("feature/x")
	git("switch", "--detach")
	expect("error: git's HEAD is detached")
	t.Setenv("BUILD_SOURCEBRANCH", "refs/heads/pushed/y")
	expect("pushed/y")
	git("switch", "-c", "main")
	expect("main")
	t.Setenv("GITHUB_HEAD_REF", "merged/z")
	expect("merged/z")
}
