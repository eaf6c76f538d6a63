package history

import (
	"context"
	"io/fs"
	"os"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/host"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/wal"
)

const askTimeout = 10 * time.Second

// position is where a timeline's WAL was found to end.
type position struct {
	at time.Time
	// It is whole before sure, and ends at end or earlier. The two differ if the server did not say.
	sure, end wal.LSN
	// changedAt is that of the last file, if the server did not say.
	changedAt time.Time
}

func (p position) isExact() bool { return p.changedAt.IsZero() }

// positionOf asks the server. If that does not run or answer, its files have all that it has flushed.
func (b *branch) positionOf(ctx context.Context, t Timeline) (position, error) {
	p := position{at: time.Now().Truncate(time.Microsecond)}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	err := b.withServer(ctx, t.Folder, servers.NoWake, func(_ *host.Instance, admin *cluster.Cluster) error {
		state, err := admin.WALState(ctx)
		p.sure, p.end = state.Flushed, state.Flushed
		return err
	})
	if err == nil {
		return p, nil
	}
	dir := b.walOf(t)
	last, err := dir.Last()
	if err != nil {
		return p, err
	}
	info, err := os.Stat(dir.File(last))
	if err != nil {
		return p, err
	}
	p.sure, p.end, p.changedAt = max(last.Start(), t.Stored), (last + 1).Start(), info.ModTime()
	return p, nil
}

// holds reports whether the WAL still ends at p, without asking the server.
func (p position) holds(dir wal.Dir) bool {
	if p.at.After(time.Now()) { // The clock has gone back, so a new write would look old.
		return false
	}
	// A write comes before its flush, and a file's time is coarse.
	isOld := func(info fs.FileInfo) bool { return p.at.Sub(info.ModTime()) >= askTimeout/2 }
	last := (p.end - 1).Segment()
	if next, err := os.Stat(dir.File(last + 1)); p.at.IsZero() || err == nil && !isOld(next) {
		return false
	}
	info, err := os.Stat(dir.File(last)) // If it is gone, the WAL has gone on.
	return err == nil && isOld(info)
}
