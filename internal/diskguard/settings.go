package diskguard

import (
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"axiomdb/internal/diskspace"
	"axiomdb/internal/pg/postmaster"
)

const (
	walSegment = 16 * mebibyte

	largestWAL, largestChildWAL = 1024 * mebibyte, 256 * mebibyte
	keptSegments                = 5

	// urgentVacuumTime lets autovacuum visit every database after a writer was stopped.
	urgentVacuumTime = time.Minute
)

// peers counts the running servers that share an allowance of WAL with this one. Children have their own, so that they never shrink main's.
func (g *Server) peers() *atomic.Int64 {
	if g.config.Child {
		return &g.disk.children
	}
	return &g.disk.others
}

// walSizeFor gives the WAL about a seventh of the free space. The present size is
// lowered only with a margin, since the WAL's own growth changes the free space.
func walSizeFor(free, present, segment, largest int64) int64 {
	size := 2 * segment // PostgreSQL takes no less.
	for size < largest && (2*size <= free/7 || 2*size <= min(free/5, present)) {
		size *= 2
	}
	return size
}

func (g *Server) settingsFor(space diskspace.Space, peers int64) []postmaster.Option {
	free, largest := space.Free/peers, int64(largestWAL)
	if space.Size == 0 {
		free = math.MaxInt64
	}
	if g.config.Child {
		free, largest = free/2, largestChildWAL
	}
	g.walSize = walSizeFor(free, g.walSize, g.config.WALSegment, largest)
	settings := []postmaster.Option{
		{Name: "max_wal_size", Value: fmt.Sprintf("%dMB", g.walSize/mebibyte)},
		{Name: "min_wal_size", Value: fmt.Sprintf("%dMB", min(g.walSize, keptSegments*g.config.WALSegment)/mebibyte)},
	}
	if g.config.LimitsSlots {
		settings = append(settings, postmaster.Option{Name: "max_slot_wal_keep_size", Value: fmt.Sprintf("%dMB", 4*g.walSize/mebibyte)})
	}
	// The rows of a stopped statement are dead, and vacuum cuts them off the table's end.
	// Unlike a VACUUM of ours, autovacuum gives way to someone who truncates or drops the table.
	if time.Since(g.stoppedAt) < urgentVacuumTime {
		settings = append(settings, postmaster.Option{Name: "autovacuum_naptime", Value: "2s"}, postmaster.Option{Name: "autovacuum_vacuum_scale_factor", Value: "0.01"})
	}
	return settings
}
