package backups

import (
	"testing"
	"time"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/limits"
)

func TestWhenTheCatalogsBackupIsDue(t *testing.T) {
	const day = 24 * time.Hour
	now := time.Now()
	for _, c := range []struct {
		intervalHours        int
		backupAge, branchAge time.Duration
		due                  bool
	}{
		{24, 23 * time.Hour, 9 * day, false},
		{24, day, 9 * day, true},
		{6, 6 * time.Hour, 9 * day, true},
		{168, day, 9 * day, true},
		{0, 2 * time.Hour, 9 * day, false},
		{0, day, 9 * day, true},
		{24, time.Hour, time.Minute, true},
		{24, 59 * time.Minute, time.Minute, false},
	} {
		facts := db.GetCatalogBackupFactsRow{Now: now, NewestCovered: now.Add(-c.branchAge)}
		if isCatalogBackupDue(facts, limits.Values{BackupIntervalHours: c.intervalHours}, now.Add(-c.backupAge)) != c.due {
			t.Errorf("%+v does not hold", c)
		}
	}
}
