package diskguard

import (
	"context"
	"time"

	"axiomdb/internal/diskspace"
)

const (
	// mostUnwritten is about what a server's buffers can hold back.
	mostUnwritten = 256 * mebibyte

	seekingTime = 5 * time.Second
)

// overwrites follows the space that goes to changes of shared blocks, which grow no file. The WAL has an image of
// most such pages. They reach the disk at a later checkpoint, when their session may have ended.
type overwrites struct {
	walWritten int64 // at the last inspection
	unwritten  int64 // logged, and not yet missed on the disk
	unclaimed  int64 // missed, and not yet held against a database
	missedAt   time.Time
}

// isSeeking reports whether to look for the writer although no more space has gone.
func (o *overwrites) isSeeking() bool {
	return o.unclaimed >= inspectionBytes && time.Since(o.missedAt) < seekingTime
}

// overwritten returns the bytes to hold against the databases that are in use.
func (g *Server) overwritten(ctx context.Context, space diskspace.Space) (int64, error) {
	if !g.config.CopyOnWrite {
		return 0, nil
	}
	written, err := g.admin.walWritten(ctx)
	o, gone := &g.overwrites, g.mostFree-space.Free
	before := o.walWritten
	if o.walWritten = written; err != nil || before == 0 {
		return 0, err
	}
	o.unwritten = min(o.unwritten+max(written-before, 0), mostUnwritten)
	if missed := min(o.unwritten, gone); missed > 0 {
		o.unwritten, o.unclaimed, o.missedAt = o.unwritten-missed, o.unclaimed+missed, time.Now()
	}
	// Unlogged tables and hint bits leave no WAL, so before main is stopped, a child answers for all that goes.
	if g.config.Child && g.room(space, diskspace.MainGrowth) < 0 {
		return max(o.unclaimed, gone), nil
	}
	return o.unclaimed, nil
}
