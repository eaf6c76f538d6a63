// Package events finds, in a server's WAL, the transactions that someone may want to undo.
//
// The WAL names files, and the server's catalog knows only the present. So the Follower keeps its own list of relations, their
// files and their row counts, and moves it forward with each commit. It asks the server for names and parents when those may have changed.
package events

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/wal"
)

const (
	// maxReread bounds, in bytes, the records of no interest that the next pass reads again.
	maxReread = 128 << 10

	recordAlignment = 8
)

// Config describes the WAL of one content of a branch.
type Config struct {
	DB       catalog.DB
	BranchID string
	Tools    pgtools.Tools
	WAL      wal.Dir
	// File keeps what the Follower must know after a restart. Its folder exists.
	File string
	// From is where to begin if there is no File yet.
	From wal.LSN
}

// Follower records the events of one content in the catalog. One goroutine uses it at a time.
type Follower struct {
	config   Config
	state    *state // nil until the first pass
	saved    wal.LSN
	savedAt  time.Time
	prunedAt time.Time
}

// New does no I/O.
func New(config Config) *Follower { return &Follower{config: config} }

// Pass reads the WAL up to a position, which is the end of the last file if the server does not run. admin is then nil.
// It returns the position from which it still needs the WAL, also with an error.
func (f *Follower) Pass(ctx context.Context, admin *cluster.Cluster, upTo wal.LSN) (needed wal.LSN, err error) {
	if f.state == nil {
		if err := f.load(); err != nil {
			return f.config.From, err
		}
	}
	p := &pass{state: f.state, config: f.config, admin: admin}
	err = errors.Join(p.run(ctx, upTo), f.record(ctx), f.save(admin == nil))
	if err != nil {
		err = fmt.Errorf("find the events of history: %w", err)
	}
	return f.saved, err
}

// pass is one call of Pass.
type pass struct {
	*state
	config Config
	admin  *cluster.Cluster

	asked    bool     // The server has been asked for its relations.
	snapshot snapshot // of its answer
	err      error    // The first of those that do not stop the reading.
}

func (p *pass) run(ctx context.Context, upTo wal.LSN) error {
	if p.Database == 0 || p.Stale {
		p.refresh(ctx)
	}
	if p.Database == 0 {
		if errors.Is(p.err, cluster.ErrNoDatabase) {
			p.Next = max(p.Next, upTo)
			return nil
		}
		return p.err
	}
	err := p.read(ctx, upTo)
	if p.Stale && p.err == nil {
		// A commit is in the WAL a moment before other sessions see it, and no further pass may come before the next drop.
		p.asked = false
		p.refresh(ctx)
	}
	if err == nil {
		p.settle(upTo)
	}
	if errors.Is(p.err, cluster.ErrNoDatabase) { // It has been retired.
		return err
	}
	return errors.Join(err, p.err)
}

// read goes on after files that are missing or damaged.
func (p *pass) read(ctx context.Context, upTo wal.LSN) error {
	for {
		err := p.dump(ctx, upTo)
		broken, isBroken := errors.AsType[*wal.BrokenError](err)
		last := (upTo - 1).Segment()
		switch {
		case err == nil:
			return p.skipTail(ctx, upTo)
		case isBroken && p.admin == nil:
			p.Next = max(p.Next, broken.After)
			if broken.After.Segment()+1 >= last { // A crash can tear a record that reaches into the last file.
				return nil
			}
			return err
		case isBroken:
			p.fail(err)
			p.skipTo(ctx, min((broken.After.Segment()+1).Start(), upTo))
		case errors.Is(err, fs.ErrNotExist) && p.config.WAL.Has(last):
			oldest := last
			for p.config.WAL.Has(oldest - 1) {
				oldest--
			}
			if oldest.Start() <= p.Next {
				return err
			}
			p.skipTo(ctx, oldest.Start())
		default:
			return err
		}
	}
}

func (p *pass) dump(ctx context.Context, upTo wal.LSN) error {
	managers := []string{"Heap", "Heap2", "Transaction", "Standby", "Storage"}
	return p.config.WAL.Dump(ctx, p.config.Tools, p.start(), upTo, managers, func(line []byte) bool {
		if record, ok := p.advance(line, upTo); ok {
			p.apply(ctx, record)
		}
		return true
	})
}

// advance moves past a line, unless that has been read before or is no record. A record can quote a user's text, with line breaks.
func (p *pass) advance(line []byte, upTo wal.LSN) (wal.Record, bool) {
	record, ok := wal.ParseRecord(line)
	if ok = ok && record.LSN >= p.Next && record.LSN < upTo; ok {
		p.Next = record.LSN + 1
	}
	return record, ok
}

// skipTail moves to the last whole record of any kind. upTo itself will not do, since a record may lie across it.
func (p *pass) skipTail(ctx context.Context, upTo wal.LSN) error {
	if upTo <= p.Next+maxReread {
		return nil
	}
	err := p.config.WAL.Dump(ctx, p.config.Tools, upTo-maxReread, upTo, nil, func(line []byte) bool {
		p.advance(line, upTo)
		return true
	})
	if errors.Is(err, wal.ErrBroken) { // All of it has just been read, so this began in the empty end of a file.
		return nil
	}
	return err
}

// skipTo leaves out WAL that cannot be read, and with it the certainty of every count.
func (p *pass) skipTo(ctx context.Context, next wal.LSN) {
	p.Next = next
	for _, r := range p.Relations {
		r.Exact, r.Analyzed = false, nil
	}
	p.asked, p.Stale = false, true
	p.refresh(ctx)
}

func (p *pass) fail(err error) {
	if p.err == nil {
		p.err = err
	}
}
