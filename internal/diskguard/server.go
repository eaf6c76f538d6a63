package diskguard

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"axiomdb/internal/diskspace"
	"axiomdb/internal/pg/postmaster"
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

// Server guards one server from its start to its stop. Give Prepare and Tuning to the postmaster, and then call Run.
type Server struct {
	config Config
	guard  *Guard
	disk   *disk // known from the first Prepare on
	tuning atomic.Pointer[[]postmaster.Option]
	busy   atomic.Bool

	// The rest is Run's.
	postmaster *postmaster.Server
	admin      admin
	walSize    int64
	applied    []postmaster.Option
	stoppedAt  time.Time // when a writer last was
	grownAt    time.Time // when temporary files, or a database that grew fast, were last seen

	mostFree   int64 // since the last inspection
	walOnDisk  int64 // at the last inspection
	overwrites overwrites
	databases  map[uint32]*database // by OID; those that were in use during this shortage
	mustOpen   bool                 // a database may be closed that should not be
}

// NewServer touches nothing yet.
func (g *Guard) NewServer(config Config) *Server {
	config.WALSegment = cmp.Or(config.WALSegment, walSegment)
	return &Server{config: config, guard: g, databases: map[uint32]*database{}, mustOpen: true}
}

// Prepare readies the disk for a start or a restart.
func (g *Server) Prepare() (err error) {
	if g.disk == nil {
		if g.disk, err = g.guard.diskOf(g.config.ReserveFile); err != nil {
			return err
		}
	}
	space, err := diskspace.Of(g.disk.reserve.folder())
	if err != nil {
		return err
	}
	if g.tuning.Load() == nil { // After a crash, those of Run are still right.
		g.tuning.Store(new(g.settingsFor(space, g.peers().Load()+1)))
	}
	if space.Size > 0 && isExhausted(space) {
		return g.disk.reserve.release(g.config.Logger)
	}
	return nil
}

// Tuning returns the settings that suit the free space.
func (g *Server) Tuning() []postmaster.Option { return slices.Clone(*g.tuning.Load()) }

// IsBusy reports whether the server should go on running, for a closed database to open or for vacuum to free space.
func (g *Server) IsBusy() bool { return g.busy.Load() }

// Run guards the server until ctx ends, also across restarts of the server.
func (g *Server) Run(ctx context.Context, server *postmaster.Server) {
	g.postmaster, g.admin.url, g.applied = server, server.URL("postgres"), g.Tuning()
	g.peers().Add(1)
	defer g.peers().Add(-1)
	defer g.admin.disconnect(ctx)
	space, _ := diskspace.Of(server.DataDir()) // The first pass reports it.
	// With room to spare, the first pass stays out of the way of the client that has woken the server.
	for wait, failing := g.pollInterval(space), false; ; {
		select {
		case <-ctx.Done():
			return
		case <-pulse.After(wait):
		}
		var err error
		if wait, err = g.pass(ctx); err != nil && !failing && ctx.Err() == nil {
			g.config.Logger.Warn("guarding the disk failed; trying again", "error", err)
		}
		failing = err != nil
	}
}

// pass returns how long the next one can wait.
func (g *Server) pass(ctx context.Context) (time.Duration, error) {
	space, err := diskspace.Of(g.postmaster.DataDir())
	if err != nil || space.Size == 0 {
		return longestPoll, err
	}
	ctx, cancel := context.WithTimeout(ctx, passTimeout)
	defer cancel()
	g.mostFree = max(g.mostFree, space.Free)
	released := g.disk.reserve.releaseIfNeeded(space, g.writersAtWork(), g.config.Logger)
	if g.room(space, diskspace.OptionalWork) < 0 && (g.mostFree-space.Free >= inspectionBytes || g.overwrites.isSeeking()) {
		if err = g.inspect(ctx, space); err == nil {
			g.mostFree = space.Free
		}
	}
	err = errors.Join(released, err, g.resume(ctx, space), g.disk.reserve.hold(space), g.configure(ctx, space))
	wait := g.pollInterval(space)
	if wait == longestPoll {
		g.admin.disconnect(ctx)
	} else if err == nil {
		err = g.admin.connect(ctx)
	}
	return wait, err
}

func (g *Server) room(space diskspace.Space, level diskspace.Level) int64 {
	return g.disk.reserve.room(space, level)
}

func (g *Server) pollInterval(space diskspace.Space) time.Duration {
	seconds := min(float64(g.room(space, diskspace.OptionalWork))/fastestWriter, longestPoll.Seconds())
	return max(time.Duration(seconds*float64(time.Second)), shortestPoll)
}

// writersAtWork reports whether it is the projects that are using the space up.
func (g *Server) writersAtWork() bool {
	return time.Since(g.grownAt) < time.Second || time.Since(g.stoppedAt) < urgentVacuumTime
}

func (g *Server) configure(ctx context.Context, space diskspace.Space) error {
	wanted := g.settingsFor(space, g.peers().Load())
	if slices.Equal(wanted, g.applied) {
		return nil
	}
	g.tuning.Store(&wanted)
	if err := g.postmaster.WriteSettings(); err != nil {
		return err
	}
	if err := g.admin.exec(ctx, "SELECT pg_reload_conf()"); err != nil {
		return err
	}
	g.applied = wanted
	return nil
}
