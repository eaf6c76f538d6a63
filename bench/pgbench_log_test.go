package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

func TestLogIsFollowedAcrossPartialLines(t *testing.T) {
	file := filepath.Join(t.TempDir(), "log.1")
	log := newTransactionLog(file, false)
	const content = "0 1 250 0 100 5\n1 1 300 0 100 70\n"
	for _, written := range []int{0, 20, len(content) - 2, len(content), len(content)} {
		if err := os.WriteFile(file, []byte(content[:written]), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := log.readNew(); err != nil {
			t.Fatal(err)
		}
	}
	want := []transaction{{time.Unix(100, 5000), 250 * time.Microsecond}, {time.Unix(100, 70000), 300 * time.Microsecond}}
	if !slices.Equal(log.done, want) {
		t.Errorf("got %v, want %v", log.done, want)
	}
}

func TestLatencyWithLoginsRunsFromTheClientsLastTransaction(t *testing.T) {
	log := newTransactionLog("", true)
	for _, line := range []string{"0 1 250 0 100 0", "1 1 250 0 100 4000", "0 2 250 0 100 9000"} {
		if err := log.add(line); err != nil {
			t.Fatal(err)
		}
	}
	if got := log.done[2].latency; got != 9*time.Millisecond {
		t.Errorf("got %v", got)
	}
}

func TestFailedTransactionIsAnError(t *testing.T) {
	for _, line := range []string{"0 1 failed 0 100 5", "0 1 skipped 0 100 5", "0 1 250"} {
		if err := newTransactionLog("", false).add(line); err == nil {
			t.Errorf("%q was accepted", line)
		}
	}
}
