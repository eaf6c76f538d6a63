package history

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"axiomdb/e2e/harness"
	"axiomdb/internal/store"
	"axiomdb/internal/store/s3test"
	"axiomdb/internal/xfstest"
)

// troubledBucket is a real one behind a proxy. Its trouble is "", "slow", "full" or "down".
func troubledBucket(t *testing.T, seaweed *s3test.Server) (store.Bucket, *atomic.Value) {
	var trouble atomic.Value
	trouble.Store("")
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: seaweed.Addr})
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch now := trouble.Load(); {
		case now == "slow":
			_, _ = io.Copy(io.Discard, r.Body) // Only then is a client's leaving noticed.
			<-r.Context().Done()
		case now == "full" && (r.Method == http.MethodPut || r.Method == http.MethodPost):
			w.WriteHeader(http.StatusInsufficientStorage)
		case now == "down":
			panic(http.ErrAbortHandler)
		default:
			proxy.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(front.Close)
	bucket := seaweed.Bucket
	bucket.URL = strings.Replace(bucket.URL, "http://"+seaweed.Addr, front.URL, 1)
	return bucket, &trouble
}

func TestMainGoesOnAndBackWhileTheStoreIsSlowFullOrDown(t *testing.T) {
	t.Parallel()
	seaweed := s3test.Start(t)
	bucket, trouble := troubledBucket(t, seaweed)
	server := harness.New(t, "--host-dir", filepath.Join(xfstest.New(t, 4<<30), "host"), "--backup-s3-timeout", "2s")
	server.UseBucket(bucket)
	server.Start(t)
	s := newMain(t, server, nil)
	child := s.newChild(t, "child", true)
	both := []subject{s, child}
	for _, s := range both {
		server.AwaitArchived(t, s.Branch)
	}
	trouble.Store("slow")
	earlier := glob(server.HostDir(), "history", "*", "*", "clone-*") // On a busy machine, a late answer of the store has cost one.
	for _, s := range both {
		s.write(t, "unstored")
		s.endSegment(t)
	}
	for _, s := range both { // The first clone needs WAL that only the store has by now.
		eventually(t, func() error {
			if clones := glob(s.onHost(), "*", "clone-*"); slices.Contains(earlier, clones[len(clones)-1]) {
				return fmt.Errorf("the clones are %v", clones)
			}
			return nil
		})
	}

	moments := map[string]time.Time{}
	for _, kind := range []string{"slow", "full", "down"} {
		t.Log("the store is", kind)
		trouble.Store(kind)
		moments[kind] = s.write(t, kind)
		s.write(t, "later")
		s.endSegment(t)
		s.expectAt(t, moments[kind], kind)
		if kind == "slow" { // It is the worst for whatever might wait.
			young := newMain(t, server, nil)
			young.expectAt(t, young.write(t, "young"), "young")
			before := child.write(t, "before the reset")
			child.call(t, http.MethodPost, "/reset", nil)
			child.expectAt(t, before, "before the reset")
			child.call(t, http.MethodDelete, "", nil)
		}
	}
	s.rewind(t, moments["full"])
	s.expect(t, "full")
	awaitAlert(t, server, "backup.failed", "history does not reach the backup store")
	if h := server.AwaitHistory(t, s.Branch, hasProblem); h.ArchivedUntil != nil && h.ArchivedUntil.After(moments["slow"]) {
		t.Errorf("it is said to be archived until %v, and the store has taken nothing since %v", h.ArchivedUntil, moments["slow"])
	}

	trouble.Store("")
	server.AwaitArchived(t, s.Branch)
	if h := server.AwaitHistory(t, s.Branch, hasNoProblem); len(h.Gaps) > 0 {
		t.Errorf("the outage has left gaps: %v", h.Gaps)
	}
	s.expectAt(t, moments["down"], "down") // Its timeline has ended, so its WAL comes from the store.
	awaitGone(t, child.onHost())
	if keys := seaweed.Keys(t); slices.ContainsFunc(keys, func(key string) bool { return strings.Contains(key, "history/"+child.ID) }) {
		t.Errorf("the bucket still has the deleted branch's history: %v", keys)
	}
}

func TestPastTheLimitOfWaitingWALTheGapIsRecorded(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--pg-option", "shared_buffers=64MB", "--pg-option", "max_slot_wal_keep_size=16MB")
	s := newMain(t, server, nil)
	before := s.write(t, "before")
	s.endSegment(t)
	server.AwaitArchived(t, s.Branch)

	// The store is down while a file has its folder's name.
	putBack := moveAside(t, filepath.Dir(s.inStore()))
	harness.WriteFile(t, filepath.Dir(s.inStore()), nil)
	young := newMain(t, server, nil)
	young.expectAt(t, young.write(t, "young"), "young") // Without reflinks, its first base waits on the host.
	lost := s.write(t, "lost")
	for range 8 {
		s.write(t, "later")
		s.endSegment(t)
	}
	s.asSuperuser(t, "CHECKPOINT")
	awaitAlert(t, server, "backup.failed", "has a gap", "max_slot_wal_keep_size")
	s.expectRefused(t, lost)
	s.write(t, "still writing")

	putBack()
	s.awaitBases(t, 2)
	gap := server.AwaitHistory(t, s.Branch, func(h harness.History) bool { return len(h.Gaps) == 1 && h.Gaps[0].Until != nil }).Gaps[0]
	if gap.From.Before(before) || gap.From.After(lost) || gap.Until.Before(lost) {
		t.Errorf("the gap is from %v to %v, and should begin between %v and %v", gap.From, gap.Until, before, lost)
	}
	s.expectRefused(t, lost)
	s.expectAt(t, before, "before")
	s.expectAt(t, time.Now(), "still writing")
	young.awaitBases(t, 1)
	awaitGone(t, filepath.Join(young.onHost(), "*", "base-*"))
}
