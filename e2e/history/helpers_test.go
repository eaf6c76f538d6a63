package history

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

// subject is a branch whose content is one note, in two tables.
type subject struct {
	server  *harness.Server
	project harness.Project
	harness.Branch
}

const (
	createNotes = "CREATE TABLE notes AS SELECT 'first' note; CREATE TABLE more_notes AS SELECT note FROM notes, generate_series(1, 100)"
	// wholeNote is one note only if both tables are complete and of the same moment.
	wholeNote = "SELECT string_agg(DISTINCT note, ' and ') FROM (TABLE notes UNION ALL TABLE more_notes) n HAVING count(*) = 101"
)

func newMain(t *testing.T, server *harness.Server, fields harness.JSON) subject {
	project := server.CreateProject(t, fields)
	harness.Psql(t, project.Main.DirectURL, createNotes)
	return subject{server, project, project.Main}
}

func (s subject) newChild(t *testing.T, slug string, keepsHistory bool) subject {
	return subject{s.server, s.project, s.server.CopyBranch(t, s.project, harness.JSON{"slug": slug, "copy": "data", "history": keepsHistory})}
}

func (s subject) call(t *testing.T, method, path string, body any) {
	t.Helper()
	s.server.Call(t, method, "/v1/branches/"+s.ID+path, body).Expect(t, http.StatusOK)
}

func (s subject) setDays(t *testing.T, days int) {
	t.Helper()
	s.server.Call(t, http.MethodPatch, "/v1/projects/"+s.project.ID, harness.JSON{"history_days": days}).Expect(t, http.StatusOK)
}

// write returns a moment at which the branch has the note.
func (s subject) write(t *testing.T, note string) time.Time {
	t.Helper()
	harness.Psql(t, s.DirectURL, fmt.Sprintf("UPDATE notes SET note = '%[1]s'; UPDATE more_notes SET note = '%[1]s'", note))
	return time.Now().Truncate(time.Microsecond)
}

func (s subject) asSuperuser(t *testing.T, sql string) string {
	t.Helper()
	return harness.Psql(t, s.server.SuperuserURLOn(t, s.Branch), sql)
}

// endSegment returns the name that the store gives to the file of the WAL that it has ended.
func (s subject) endSegment(t *testing.T) string {
	t.Helper()
	return s.asSuperuser(t, "SELECT pg_walfile_name(pg_switch_wal() - 1)") + ".zst"
}

func (s subject) expect(t *testing.T, note string) {
	t.Helper()
	if got := harness.Psql(t, s.DirectURL, wholeNote); got != note {
		t.Fatalf("%s holds %q, want %q", s.Slug, got, note)
	}
}

func anySlug() string { return "b" + strings.ToLower(rand.Text()[:6]) }

// expectAt looks at a moment in a branch of its own.
func (s subject) expectAt(t *testing.T, at time.Time, note string) {
	t.Helper()
	then := subject{s.server, s.project, s.server.BranchAt(t, s.project, s.Branch, anySlug(), at)}
	then.expect(t, note)
	then.call(t, http.MethodDelete, "", nil)
}

func (s subject) expectRefused(t *testing.T, at time.Time) {
	t.Helper()
	request := harness.JSON{"slug": anySlug(), "copy": "data", "source_branch_id": s.ID, "at": at}
	answer := s.server.Call(t, http.MethodPost, "/v1/projects/"+s.project.ID+"/branches", request).Expect(t, http.StatusBadRequest)
	if !strings.Contains(string(answer.Body), "OUTSIDE_HISTORY") {
		t.Fatalf("the refusal is %s", answer.Body)
	}
}

// inStore is the branch's place in a store that is a folder.
func (s subject) inStore() string {
	return filepath.Join(cmp.Or(s.server.Env["AXIOMDB_BACKUP_DIR"], s.server.Path("backups")), "history", s.ID)
}

func (s subject) onHost() string { return filepath.Join(s.server.HostDir(), "history", s.ID) }

// awaitBases returns the paths of the stored ones, oldest first.
func (s subject) awaitBases(t *testing.T, count int) (paths []string) {
	t.Helper()
	eventually(t, func() error {
		if paths = glob(s.inStore(), "*", "base-*"); len(paths) != count {
			return fmt.Errorf("the bases are %v, want %d", paths, count)
		}
		return nil
	})
	return paths
}

// eventually looks less often than harness.Eventually, since most of what it waits for takes seconds.
func eventually(t *testing.T, check func() error) {
	t.Helper()
	harness.Eventually(t, func() error {
		err := check()
		if err != nil {
			time.Sleep(200 * time.Millisecond)
		}
		return err
	})
}

func glob(pattern ...string) []string {
	paths, _ := filepath.Glob(filepath.Join(pattern...)) // The patterns are well formed.
	return paths
}

func awaitGone(t *testing.T, patterns ...string) {
	t.Helper()
	eventually(t, func() error {
		for _, pattern := range patterns {
			if paths := glob(pattern); len(paths) > 0 {
				return fmt.Errorf("%v are still there", paths)
			}
		}
		return nil
	})
}

func countAlerts(server *harness.Server, kind string, words ...string) (count int) {
	for _, alert := range server.Records("alert") {
		if alert.Text("kind") == kind && !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(alert.Text("message"), word) }) {
			count++
		}
	}
	return count
}

func awaitAlert(t *testing.T, server *harness.Server, kind string, words ...string) {
	t.Helper()
	eventually(t, func() error {
		if countAlerts(server, kind, words...) == 0 {
			return fmt.Errorf("no alert %s says %q", kind, words)
		}
		return nil
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// moveAside returns a function that puts the file or folder back, in place of whatever has got its name.
func moveAside(t *testing.T, path string) (putBack func()) {
	aside := filepath.Join(filepath.Dir(path), ".aside")
	must(t, os.Rename(path, aside))
	return func() {
		must(t, os.RemoveAll(path))
		must(t, os.Rename(aside, path))
	}
}

func hasNoProblem(h harness.History) bool { return h.Problem == nil }
func hasProblem(h harness.History) bool   { return h.Problem != nil }
