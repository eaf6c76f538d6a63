package history

import (
	"context"
	"errors"
	"os"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/history/events"
	"axiomdb/dbctl/internal/host"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/wal"
)

// follower reads the events of one folder.
type follower struct {
	*events.Follower
	read position
}

// eventsNeed says from where on the events of a folder have yet to be read.
type eventsNeed struct {
	folder string
	from   wal.LSN
}

func eventsName(t Timeline) string { return "events-" + t.Folder + ".json" }

// followEvents also makes a last pass over content that has been replaced.
func (b *branch) followEvents(ctx context.Context) (err error) {
	r := b.snapshot()
	for _, t := range r.Timelines {
		f, isOpen := b.followers[t.Folder], t.EndedAt.IsZero()
		if t.Closed && (f == nil || r.open() != nil && r.open().Folder == t.Folder) {
			continue
		}
		if b.Servers.DataDirOf(r.ServerID, t.Folder) != "" {
			err = errors.Join(err, b.followEventsOf(ctx, t))
		}
		if !isOpen {
			delete(b.followers, t.Folder)
			_ = os.Remove(b.path(eventsName(t))) // The next start does it.
		}
	}
	return err
}

func (b *branch) followEventsOf(ctx context.Context, t Timeline) error {
	f, dir := b.followers[t.Folder], b.walOf(t)
	if f == nil {
		if _, err := os.Stat(b.path(eventsName(t))); err != nil && !t.EndedAt.IsZero() { // It has had its last pass.
			return nil
		}
		tools, err := b.Servers.Tools(t.Major)
		if err != nil {
			return err
		}
		f = &follower{Follower: events.New(events.Config{DB: b.DB, BranchID: b.id, Tools: tools, WAL: dir, File: b.path(eventsName(t)), From: t.Begin})}
		b.followers[t.Folder] = f
	}
	if f.read.holds(dir) {
		return nil
	}
	p, err := b.positionOf(ctx, t)
	if err != nil || p.end == f.read.end && p.changedAt.Equal(f.read.changedAt) {
		f.read.at = p.at
		return err
	}
	need := eventsNeed{folder: t.Folder}
	if !p.isExact() {
		need.from, err = f.Pass(ctx, nil, p.end)
	} else {
		err = b.withServer(ctx, t.Folder, servers.NoWake, func(_ *host.Instance, admin *cluster.Cluster) (err error) {
			need.from, err = f.Pass(ctx, admin, p.end)
			return err
		})
	}
	if f.read = p; err != nil {
		f.read = position{}
	}
	if need.from != 0 && t.EndedAt.IsZero() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.eventsNeed = need
	}
	return err
}

// followEventsPaced skips every other tick, since each pass starts pg_waldump.
func (b *branch) followEventsPaced(ctx context.Context) error {
	b.following.postpone(tickInterval * 3 / 2)
	return b.followEvents(ctx)
}
