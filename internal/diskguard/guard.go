// Package diskguard keeps a PostgreSQL server on this machine from filling its disk.
//
// It sizes the WAL to the free space, holds a reserve file, and stops the projects' writers as the
// levels of diskspace are reached. It needs only the server's folder and a superuser's login: no catalog.
package diskguard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"time"

	"axiomdb/internal/diskspace"
	"axiomdb/internal/pulse"
)

const (
	kibibyte = 1 << 10
	mebibyte = 1 << 20

	// The disk is polled before a writer this fast, in bytes a second, could reach the first level.
	fastestWriter = 2000 * mebibyte
	shortestPoll  = 10 * time.Millisecond
	longestPoll   = time.Second

	// The server is asked who writes only once this much has been used since it was last asked.
	inspectionBytes = mebibyte

	passTimeout = 5 * time.Second
)

// Config describes a server.
type Config struct {
	DataDir string
	// ReserveFile is on the same file system, outside DataDir.
	ReserveFile string
	// URL is the bootstrap superuser's. Every other role is taken for a project's.
	URL string
	// Configure puts settings into the server's configuration file, in place of those of the last call.
	Configure func(Settings) error
	// Ending is called before backends are terminated, so that their clients can be told why. It must not wait.
	Ending func(database string, pids []uint32)
	// Stopped is told of each database whose writers are stopped, once for each shortage. It must not wait.
	Stopped func(database string)
	Logger  *slog.Logger
}

type guard struct {
	Config
	server  server
	reserve reserve

	walSize   int64
	applied   Settings
	stoppedAt time.Time // when a writer last was
	grownAt   time.Time // when temporary files, or a database that grew fast, were last seen

	mostFree  int64                // since the last inspection
	walOnDisk int64                // at the last inspection
	databases map[uint32]*database // by OID; those that were in use during this shortage
	mustOpen  bool                 // a database may be closed that should not be
}

// Run guards the server until ctx ends, also across restarts of the server.
func Run(ctx context.Context, config Config) {
	g := &guard{
		Config: config, server: server{url: config.URL}, reserve: reserve{path: config.ReserveFile},
		databases: map[uint32]*database{}, mustOpen: true,
	}
	defer g.server.disconnect(ctx)
	for failing := false; ; {
		wait, err := g.pass(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			g.Logger.Warn("guarding the disk failed; trying again", "error", err)
		}
		failing = err != nil
		select {
		case <-ctx.Done():
			return
		case <-pulse.After(wait):
		}
	}
}

// pass returns how long the next one can wait.
func (g *guard) pass(ctx context.Context) (time.Duration, error) {
	space, err := diskspace.Of(g.DataDir)
	if err != nil || space.Size == 0 {
		return longestPoll, err
	}
	ctx, cancel := context.WithTimeout(ctx, passTimeout)
	defer cancel()
	g.mostFree = max(g.mostFree, space.Free)
	released := g.reserve.releaseIfNeeded(space, g.writersAtWork(), g.Logger)
	if g.reserve.room(space, diskspace.OptionalWork) < 0 && g.mostFree-space.Free >= inspectionBytes {
		if err = g.inspect(ctx, space); err == nil {
			g.mostFree = space.Free
		}
	}
	err = errors.Join(released, err, g.resume(ctx, space), g.reserve.hold(space), g.configure(ctx, space))
	room := g.reserve.room(space, diskspace.OptionalWork)
	wait := time.Duration(min(float64(room)/fastestWriter, longestPoll.Seconds()) * float64(time.Second))
	return max(wait, shortestPoll), err
}

// writersAtWork reports whether it is the projects that are using the space up.
func (g *guard) writersAtWork() bool {
	return time.Since(g.grownAt) < time.Second || time.Since(g.stoppedAt) < urgentVacuumTime
}

func (g *guard) configure(ctx context.Context, space diskspace.Space) error {
	g.walSize = walSizeFor(space.Free, g.walSize)
	wanted := settingsFor(g.walSize, time.Since(g.stoppedAt) < urgentVacuumTime)
	if maps.Equal(wanted, g.applied) {
		return nil
	}
	if err := g.Configure(wanted); err != nil {
		return err
	}
	if err := g.server.exec(ctx, "SELECT pg_reload_conf()"); err != nil {
		return err
	}
	g.applied = wanted
	return nil
}

// Prepare readies the disk for a start of the server, and returns the settings to start it with.
func Prepare(reserveFile string, logger *slog.Logger) (Settings, error) {
	r := reserve{path: reserveFile}
	space, err := diskspace.Of(r.folder())
	if err != nil || space.Size == 0 {
		return nil, err
	}
	if isExhausted(space) {
		err = r.release(logger)
	}
	return settingsFor(walSizeFor(space.Free, 0), false), err
}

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
