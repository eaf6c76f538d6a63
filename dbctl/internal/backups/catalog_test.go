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
		intervalHours int
		backupAge     time.Duration
		due           bool
	}{
		{24, 23 * time.Hour, false},
		{24, day, true},
		{6, 6 * time.Hour, true},
		{168, day, true},
		{0, 2 * time.Hour, false},
		{0, day, true},
	} {
		facts := db.GetCatalogBackupFactsRow{Now: now}
		if isCatalogBackupDue(facts, limits.Values{BackupIntervalHours: c.intervalHours}, now.Add(-c.backupAge)) != c.due {
			t.Errorf("%+v does not hold", c)
		}
	}
}
