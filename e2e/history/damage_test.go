package history

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func flipped(t *testing.T, path string) []byte {
	content := harness.ReadFile(t, path)
	content[len(content)/2] ^= 1
	return content
}

func TestABadFileNarrowsTheHistoryUntilItIsPutBack(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	main := newMain(t, server, harness.JSON{"sleep_after": "1s"})
	s := main.newChild(t, "child", true)
	awake := harness.Connect(t, s.DirectURL)
	early := s.write(t, "early")
	s.endSegment(t)
	server.AwaitArchived(t, s.Branch)
	s.write(t, "between")
	spare := s.endSegment(t)
	s.write(t, "in the middle")
	middle := s.endSegment(t)
	s.write(t, "before sleep")
	must(t, awake.Close(t.Context()))
	server.AwaitServerState(t, s.Branch, "sleeping")
	server.AwaitArchived(t, s.Branch)
	base := s.awaitBases(t, 1)[0]
	timeline := filepath.Dir(base)
	spare, middle, tail := filepath.Join(timeline, spare), filepath.Join(timeline, middle), slices.Max(glob(timeline, "0*"))
	earlierTail := harness.ReadFile(t, tail)
	late := s.write(t, "late")
	// From here on only the store has that WAL, and no new base makes up for a fault.
	folder := server.ServerDir(t, s.Branch)
	s.call(t, http.MethodPost, "/reset", nil)
	awaitGone(t, folder)
	otherBase := s.awaitBases(t, 2)[1]

	days := 7
	lookAgain := func() { // as it does every hour, and every minute while a file is bad
		days++
		s.setDays(t, days)
	}
	for _, bad := range []struct {
		name, path string
		content    []byte
	}{
		{"missing WAL", middle, nil},
		{"damaged WAL", middle, flipped(t, middle)},
		{"WAL under another's name", middle, harness.ReadFile(t, spare)},
		{"an earlier form of the last WAL", tail, earlierTail},
		{"a missing base", base, nil},
		{"a damaged base", base, flipped(t, base)},
		{"another timeline's base", base, harness.ReadFile(t, otherBase)},
	} {
		t.Log(bad.name)
		alerts, putBack := countAlerts(server, "backup.failed", inStore(bad.path)), moveAside(t, bad.path)
		if bad.content != nil {
			harness.WriteFile(t, bad.path, bad.content)
		} else { // Nobody needs to ask for it.
			lookAgain()
			server.AwaitHistory(t, s.Branch, hasProblem)
		}
		s.expectRefused(t, late)
		h := server.AwaitHistory(t, s.Branch, func(h harness.History) bool {
			return hasProblem(h) && countAlerts(server, "backup.failed", inStore(bad.path)) == alerts+1
		})
		if bad.path == base && !h.EarliestAt.After(late) || bad.path != base && (len(h.Gaps) != 1 || !h.Gaps[0].From.Before(late) || h.Gaps[0].From.Before(early)) {
			t.Fatalf("the history begins at %v, and its gaps are %v", h.EarliestAt, h.Gaps)
		}
		if bad.name == "damaged WAL" {
			s.expectAt(t, early, "early")
		}
		putBack()
		lookAgain()
		server.AwaitHistory(t, s.Branch, func(h harness.History) bool { return hasNoProblem(h) && len(h.Gaps) == 0 && h.EarliestAt.Before(early) })
	}
	s.expectAt(t, late, "late")
}

func TestTheWeeklyTrialFindsADamagedBase(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	sound, damaged := newMain(t, server, nil), newMain(t, server, nil)
	for _, s := range []subject{sound, damaged} {
		server.AwaitHistory(t, s.Branch, func(h harness.History) bool { return h.ArchivedUntil != nil })
	}
	base := damaged.awaitBases(t, 1)[0]
	must(t, os.WriteFile(base, flipped(t, base), 0o600))
	tryNow := func(which string) {
		harness.Exec(t, server.Catalog(t), "UPDATE branch_history SET verify_after = now(), verified_at = NULL WHERE branch_id LIKE $1", which)
		server.Restart(t) // It would look within a minute.
	}
	isVerified := func(h harness.History) bool { return h.VerifiedAt != nil }

	tryNow("%")
	server.AwaitHistory(t, sound.Branch, isVerified)
	if !harness.Value[bool](t, server.Catalog(t), "SELECT verify_after - now() BETWEEN '6 days' AND '7 days' FROM branch_history WHERE branch_id = $1", sound.ID) {
		t.Error("the next trial is not in a week")
	}
	awaitAlert(t, server, "backup.failed", inStore(base))
	damaged.awaitBases(t, 2)
	server.AwaitArchived(t, damaged.Branch)
	if h := server.History(t, damaged.Branch); isVerified(h) || hasNoProblem(h) {
		t.Errorf("with a damaged base it is verified at %v, and its problem is %v", h.VerifiedAt, h.Problem)
	}

	tryNow(damaged.ID)
	server.AwaitHistory(t, damaged.Branch, isVerified)
}

// inStore is how an alert names a file, since a project's team is not told where the store is.
func inStore(path string) string { return ": " + path[strings.LastIndex(path, "history/"):] }
