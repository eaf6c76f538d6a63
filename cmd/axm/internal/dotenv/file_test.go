package dotenv

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

const written = "DATABASE_URL=pg://a?b=c\nDIRECT_URL=pg://d\n"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectFile(t *testing.T, path, content string, mode fs.FileMode) fs.FileInfo {
	t.Helper()
	got, err := os.ReadFile(path)
	must(t, err)
	info, err := os.Lstat(path)
	must(t, err)
	if string(got) != content || info.Mode() != mode {
		t.Errorf("%s is %v %q, want %v %q", path, info.Mode(), got, mode, content)
	}
	return info
}

func TestNewFileIsPrivateAndThenLeftAlone(t *testing.T) {
	t.Chdir(t.TempDir())
	first, err := Update(".env", urls())
	must(t, err)
	created := expectFile(t, ".env", written, 0o600)
	second, err := Update(".env", urls())
	must(t, err)
	if !first.Changed || second.Changed || !os.SameFile(created, expectFile(t, ".env", written, 0o600)) {
		t.Errorf("outcomes %+v and %+v, or the file was replaced", first, second)
	}
}

func TestUpdateKeepsModeOwnerAndLinks(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.MkdirAll("repo/apps/web", 0o700))
	must(t, os.WriteFile("repo/shared.env", []byte("A=1\n"), 0o600))
	must(t, os.Chmod("repo/shared.env", 0o664))
	owner := os.Geteuid()
	if owner == 0 {
		owner = 12345
		must(t, os.Chown("repo/shared.env", owner, -1))
	}
	must(t, os.Symlink("repo/apps/web", "web"))
	for link, target := range map[string]string{"web/.env": "../../shared.env", "web/dangling": "../new.env"} {
		must(t, os.Symlink(target, link))
		_, err := Update(link, urls())
		must(t, err)
		if got, err := os.Readlink(link); got != target {
			t.Errorf("%s links to %q, %v", link, got, err)
		}
	}
	expectFile(t, "repo/apps/new.env", written, 0o600)
	if got := expectFile(t, "repo/shared.env", "A=1\n"+written, 0o664).Sys().(*syscall.Stat_t).Uid; int(got) != owner {
		t.Errorf("the owner is %d, want %d", got, owner)
	}
}

func TestRefusedFilesStayAsTheyWere(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("broken", []byte(`DIRECT_URL="x`), 0o600))
	must(t, os.WriteFile("locked", []byte("A=1"), 0o400))
	must(t, os.WriteFile("huge", make([]byte, maxSize+1), 0o600))
	must(t, syscall.Mkfifo("pipe", 0o600))
	must(t, os.Symlink("loop", "loop"))
	for path, want := range map[string]string{
		"broken": "update broken: line 1", "locked": "read-only", "huge": "1 MiB", "pipe": "not a regular file",
		".": "not a regular file", "loop": "too many levels", "missing/.env": "find its folder",
	} {
		if _, err := Update(path, urls()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	expectFile(t, "broken", `DIRECT_URL="x`, 0o600)
	expectFile(t, "locked", "A=1", 0o400)
	if left, _ := filepath.Glob(".*"); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}
