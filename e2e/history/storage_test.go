package history

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

// stored has the size and time of each of the branch's files in the store.
func (s subject) stored() map[string]string {
	files := map[string]string{}
	for _, path := range append(glob(s.inStore(), "history.json"), glob(s.inStore(), "*", "*")...) {
		if info, err := os.Stat(path); err == nil {
			files[path] = fmt.Sprint(info.Size(), info.ModTime())
		}
	}
	return files
}

func TestAnIdleBranchAddsNothing(t *testing.T) {
	t.Parallel()
	s := newMain(t, harness.Shared(t), nil)
	// PostgreSQL logs once more after the last write. The quiet time must outlast the 15 s for which WAL waits.
	files, quietSince := s.stored(), time.Now()
	s.server.AwaitHistory(t, s.Branch, func(h harness.History) bool {
		if now := s.stored(); !maps.Equal(now, files) {
			files, quietSince = now, time.Now()
		}
		return h.ArchivedUntil != nil && h.ArchivedUntil.Sub(quietSince) > 17*time.Second
	})
	if state := s.server.ServerState(t, s.Branch); state != "running" || len(files) < 3 {
		t.Errorf("its server is %s, and the store has %v", state, files)
	}
}

func TestEachBranchWritesOnlyItsOwnHistory(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	main := newMain(t, server, harness.JSON{"sleep_after": "1s"})
	past := main.write(t, "past")
	main.write(t, "present")
	then := subject{server, main.project, server.BranchAt(t, main.project, main.Branch, "then", past)}
	clone, keeper := main.newChild(t, "clone", false), main.newChild(t, "keeper", true)
	server.AwaitServerState(t, main.Branch, "sleeping")
	server.AwaitArchived(t, main.Branch)
	before := main.stored()

	var own time.Time
	for _, s := range []subject{then, clone, keeper} {
		harness.Connect(t, s.DirectURL) // to keep it awake
		own = s.write(t, "of "+s.Slug)
		s.write(t, "later")
		s.endSegment(t)
		want := map[bool]string{true: "axiomdb_history"}[s.ID == keeper.ID]
		if slots := s.asSuperuser(t, "SELECT slot_name FROM pg_replication_slots"); slots != want {
			t.Errorf("%s has the slots %q, want %q", s.Slug, slots, want)
		}
	}
	server.AwaitArchived(t, keeper.Branch)
	if after := main.stored(); !maps.Equal(after, before) || len(then.stored())+len(clone.stored()) > 0 {
		t.Errorf("main had %v and has %v, and the children without history have %v and %v", before, after, then.stored(), clone.stored())
	}
	keeper.expectAt(t, own, "of keeper")
	keeper.expectRefused(t, past)
	main.expectAt(t, own, "present")
}

func TestUnwantedHistoryLeavesNothing(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	main := newMain(t, server, nil)
	child := main.newChild(t, "child", true)
	child.awaitBases(t, 1)
	child.call(t, http.MethodDelete, "", nil)
	awaitGone(t, child.inStore(), child.onHost())

	main.awaitBases(t, 1)
	past := main.write(t, "past")
	main.setDays(t, 0)
	awaitGone(t, main.inStore(), main.onHost())
	if slots, h := main.asSuperuser(t, "SELECT count(*) FROM pg_replication_slots"), server.History(t, main.Branch); slots != "0" || h.EarliestAt != nil || h.Bytes != 0 {
		t.Errorf("with 0 days it has %s slots, and the history %+v", slots, h)
	}

	main.setDays(t, 1)
	server.AwaitHistory(t, main.Branch, func(h harness.History) bool { return h.EarliestAt != nil })
	main.expectRefused(t, past)
	main.expectAt(t, main.write(t, "again"), "again")
	server.Call(t, http.MethodDelete, "/v1/projects/"+main.project.ID, harness.JSON{}).Expect(t, http.StatusOK)
	awaitGone(t, main.inStore(), main.onHost())
}
