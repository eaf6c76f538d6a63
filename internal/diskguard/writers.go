package diskguard

import (
	"context"
	"errors"
	"path/filepath"
	"time"

	"axiomdb/internal/diskspace"
)

const (
	// leastAllowance lets a few rows be written at any level, so that a deletion is never stopped.
	leastAllowance = 256 * kibibyte

	// longStatement is more than a small write takes, also on a busy disk.
	longStatement = 500 * time.Millisecond

	// A database that goes on growing is closed for a time that doubles.
	firstClosure   = 2 * time.Second
	longestClosure = 10 * time.Minute
)

// database is what is known of one that has been in use while space is short.
type database struct {
	name  string
	level diskspace.Level

	size        int64
	growth      int64 // while the disk was below its level, since it was last stopped
	stops       int
	closedUntil time.Time
	reported    bool
}

// allowance is what may still be written below the level. It tells the
// writer that fills the disk from the others, who go on with their small writes.
func (d *database) allowance(space diskspace.Space) int64 {
	if space.Room(d.level-1) < 0 {
		return leastAllowance
	}
	step := space.Reserve(diskspace.AnyWrite)
	return max(step/4>>(2*d.stops), leastAllowance)
}

// inspect finds who uses the space that is going, and stops those whose level has been reached.
func (g *Server) inspect(ctx context.Context, space diskspace.Space) error {
	sessions, err := g.admin.sessions(ctx)
	if err != nil {
		return err
	}
	overwritten, err := g.overwritten(ctx, space)
	if err != nil {
		return err
	}
	byDatabase := map[uint32][]session{}
	for _, s := range sessions {
		byDatabase[s.OID] = append(byDatabase[s.OID], s)
	}
	spilled, stopped := temporaryFiles(g.postmaster.DataDir()), false
	if len(spilled) > 0 {
		g.grownAt = time.Now()
	}
	for oid, sessions := range byDatabase {
		d := g.measure(oid, sessions, space, overwritten)
		if d == nil {
			continue
		}
		g.overwrites.unclaimed = 0
		grown := d.growth > d.allowance(space)
		var pids []uint32
		for _, s := range sessions {
			// These write fastest, and what they have written goes with them, so they stop with the children.
			discardable := s.CreatingDatabase || spilled[s.PID] > d.allowance(space)
			if discardable && g.room(space, diskspace.ChildGrowth) < 0 || grown && (s.Writing || d.stops > 0) {
				pids = append(pids, s.Leader)
			}
		}
		if grown || len(pids) > 0 {
			stopped, err = true, errors.Join(err, g.stop(ctx, d, pids, grown))
			d.size = databaseSize(g.postmaster.DataDir(), oid) // What the ended sessions wrote meanwhile is not held against the rest.
		}
	}
	before, level := g.walOnDisk, diskspace.MainGrowth
	if g.config.Child {
		level = diskspace.ChildGrowth
	}
	if g.walOnDisk = walOnDisk(g.postmaster.DataDir()); stopped || before == 0 || g.walOnDisk <= before || g.room(space, level) >= 0 {
		return err
	}
	return g.stopLogging(ctx, sessions)
}

// stopLogging is for WAL that outruns the checkpoints while no database grows, as that of a large
// DELETE can. PostgreSQL does not say whose it is, so the writing statement that has run longest is ended.
func (g *Server) stopLogging(ctx context.Context, sessions []session) error {
	var longest session
	for _, s := range sessions {
		if s.LoggingFor > longest.LoggingFor {
			longest = s
		}
	}
	if longest.LoggingFor < longStatement {
		return nil
	}
	return g.stop(ctx, g.databases[longest.OID], []uint32{longest.Leader}, false)
}

// measure returns nil for a database that has not been used since the last inspection.
func (g *Server) measure(oid uint32, sessions []session, space diskspace.Space, overwritten int64) *database {
	level, used := diskspace.ChildGrowth, false
	for _, s := range sessions {
		if used = used || s.Used; s.isOnMain() {
			level = diskspace.MainGrowth
		}
	}
	if !used {
		return nil
	}
	size := databaseSize(g.postmaster.DataDir(), oid)
	d := g.databases[oid]
	if d == nil {
		d = &database{size: size}
		g.databases[oid] = d
	}
	growth := size - d.size
	if overwritten > 0 && growth >= 0 {
		growth = max(growth, overwritten)
	}
	if growth >= inspectionBytes {
		g.grownAt = time.Now()
	}
	d.name, d.level = sessions[0].Database, level
	d.growth, d.size = max(d.growth+growth, 0), size
	if g.room(space, level) >= 0 {
		d.growth = 0
	}
	return d
}

// stop ends sessions. If the database has grown before, its clients retry or
// their transactions are too short to be caught, and only closing it stops them.
func (g *Server) stop(ctx context.Context, d *database, pids []uint32, grown bool) error {
	if g.guard.Ending != nil {
		g.guard.Ending(d.name, pids)
	}
	err := g.admin.end(ctx, pids)
	g.stoppedAt = time.Now()
	if !d.reported {
		d.reported = true
		g.config.Logger.Warn("the disk is nearly full; stopping the writers of a database", "database", d.name)
		if g.guard.Stopped != nil {
			g.guard.Stopped(filepath.Dir(g.config.ReserveFile), d.name)
		}
	}
	if !grown {
		return err
	}
	if d.growth, d.stops = 0, d.stops+1; d.stops > 1 {
		length := min(firstClosure<<min(d.stops-2, 16), longestClosure)
		d.closedUntil = time.Now().Add(length)
		g.config.Logger.Warn("the disk is nearly full; closing a database that keeps growing", "database", d.name, "duration", length)
		err = errors.Join(err, g.admin.close(ctx, d.name))
	}
	return err
}

// resume opens the databases whose time is up, or for which there is room again.
func (g *Server) resume(ctx context.Context, space diskspace.Space) error {
	var closed []uint32
	for oid, d := range g.databases {
		if g.room(space, d.level+1) >= 0 {
			d.stops = 0
		}
		if !d.closedUntil.IsZero() && (d.stops == 0 || time.Now().After(d.closedUntil) && !isExhausted(space)) {
			d.closedUntil, g.mustOpen = time.Time{}, true
		}
		if !d.closedUntil.IsZero() {
			closed = append(closed, oid)
		}
	}
	if g.room(space, diskspace.OptionalWork) >= 0 {
		clear(g.databases)
		g.walOnDisk, g.overwrites = 0, overwrites{}
	}
	g.busy.Store(len(closed) > 0 || time.Since(g.stoppedAt) < urgentVacuumTime)
	if !g.mustOpen {
		return nil
	}
	err := g.admin.openAllBut(ctx, closed)
	g.mustOpen = err != nil
	return err
}
