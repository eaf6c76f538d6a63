package diskguard

import (
	"fmt"
	"time"
)

const (
	walSegment = 16 * mebibyte

	smallestWAL = 2 * walSegment // PostgreSQL takes no less.
	largestWAL  = 1024 * mebibyte
	keptWAL     = 80 * mebibyte

	// urgentVacuumTime lets autovacuum visit every database after a writer was stopped.
	urgentVacuumTime = time.Minute
)

// Settings are values of PostgreSQL's settings, by name.
type Settings map[string]string

// walSizeFor gives the WAL about a seventh of the free space. The present size is
// lowered only with a margin, since the WAL's own growth changes the free space.
func walSizeFor(free, present int64) int64 {
	size := int64(smallestWAL)
	for size < largestWAL && (2*size <= free/7 || 2*size <= min(free/5, present)) {
		size *= 2
	}
	return size
}

func settingsFor(walSize int64, urgentVacuum bool) Settings {
	settings := Settings{
		"max_wal_size": fmt.Sprintf("%dMB", walSize/mebibyte),
		"min_wal_size": fmt.Sprintf("%dMB", min(walSize, keptWAL)/mebibyte),
	}
	// The rows of a stopped statement are dead, and vacuum cuts them off the table's end.
	// Unlike a VACUUM of ours, autovacuum gives way to someone who truncates or drops the table.
	if urgentVacuum {
		settings["autovacuum_naptime"] = "2s"
		settings["autovacuum_vacuum_scale_factor"] = "0.01"
	}
	return settings
}
