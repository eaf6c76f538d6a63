package recovery

import (
	"slices"
	"testing"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

func TestHistoryGivesWayOnlyToNewerBackupsOfTheSameContent(t *testing.T) {
	backup := func(kind string, second int64) source {
		return source{backup: &db.Backup{Kind: kind, CreatedAt: time.Unix(second, 0)}}
	}
	for until, want := range map[int64]int{35: 0, 30: 0, 25: 1, 5: 2} {
		found := sources{untried: []source{backup(catalog.ManualBackup, 30), backup(catalog.ScheduledBackup, 20), backup(catalog.BeforeRestoreBackup, 40), {}}}
		found.addHistory(time.Unix(until, 0), false)
		if got := slices.IndexFunc(found.untried, func(s source) bool { return s.history }); got != want {
			t.Errorf("a history up to %d comes at %d, want %d", until, got, want)
		}
	}
}

func TestHistoryFromBeforeAResetWithoutRealRowsIsNoSource(t *testing.T) {
	reset := time.Unix(20, 0)
	cleared, refilled := db.Branch{RealUntil: &reset}, db.Branch{Holds: db.HoldsReal, RealUntil: &reset}
	if !bringsRealRowsBack(cleared, reset) || bringsRealRowsBack(cleared, reset.Add(time.Second)) || bringsRealRowsBack(refilled, reset) {
		t.Error("want it refused only up to the reset, and only while the branch has no real rows")
	}
}
