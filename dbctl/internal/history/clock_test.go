package history

import (
	"os"
	"testing"
	"time"

	"axiomdb/internal/pg/wal"
)

func TestWALIsStoredAfterTheClockHasGoneBack(t *testing.T) {
	beforeStep := time.Now().Add(time.Hour).Truncate(time.Microsecond)
	dir := wal.Dir{Path: t.TempDir(), Timeline: 1}
	if err := os.WriteFile(dir.File(0), []byte("a commit after the step"), 0o600); err != nil {
		t.Fatal(err)
	}
	if (position{at: beforeStep, sure: 8, end: 8}).holds(dir) {
		t.Error("the write has gone unnoticed")
	}
	if !isTailDue(Timeline{StartedAt: beforeStep.Add(-day), ArchivedUntil: beforeStep}) {
		t.Error("the unfinished file waits for the clock")
	}
}
