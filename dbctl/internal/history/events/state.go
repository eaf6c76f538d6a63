package events

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"axiomdb/internal/atomicfile"
	"axiomdb/internal/pg/wal"
)

// saveInterval is the least time between saves that only free WAL.
const saveInterval = 10 * time.Second

// The numbers that PostgreSQL gives to relations, to their files and to transactions.
type (
	oid  = uint32
	file = uint32
	xid  = uint32
)

// state is all that is known at one position in the WAL. A restart reads on from a saved state, and finds the same events again.
type state struct {
	// Next is past the first byte of the last record that has been read.
	Next     wal.LSN `json:"next"`
	Database oid     `json:"database"` // 0 until the server has been asked
	// Stale says that the server knows of names or files that are missing here.
	Stale     bool                 `json:"stale"`
	Catalogs  catalogFiles         `json:"catalogs"`
	Relations map[oid]*relation    `json:"relations"`
	Files     map[file]oid         `json:"files"`
	Open      map[xid]*transaction `json:"open"`
	// Unrecorded are the events that the catalog does not have yet, oldest first.
	Unrecorded []event `json:"unrecorded"`

	changed    bool           // Reading the WAL again would not bring back what has been learned since the last save.
	partitions map[oid][]oid  // nil when out of date
	estimates  map[oid]int64  // of the rows of tables, as of the end of this pass
	absent     absence        // what the server's last answer lacked
	unseen     []xid          // committed changes to relations, which that answer did not show yet
	spare      []*transaction // ended ones, for reuse
}

// start is where pg_waldump begins. That is at the last record read, so that damage right after it shows as damage.
func (s *state) start() wal.LSN { return s.Next &^ (recordAlignment - 1) }

// load begins anew, and says so, if the file is damaged.
func (f *Follower) load() error {
	fresh := func() *state {
		return &state{Next: f.config.From, Relations: map[oid]*relation{}, Files: map[file]oid{}, Open: map[xid]*transaction{}, estimates: map[oid]int64{}}
	}
	content, err := os.ReadFile(f.config.File)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	f.state = fresh()
	defer func() { f.saved = f.state.start() }()
	if err != nil {
		return nil
	}
	if err := json.Unmarshal(content, f.state); err != nil {
		f.state = fresh()
		return fmt.Errorf("%s is damaged, and will be replaced: %w", f.config.File, err)
	}
	return nil
}

func (f *Follower) save(stopped bool) error {
	start := f.state.start()
	freesWAL := start.Segment() > f.saved.Segment() && time.Since(f.savedAt) >= saveInterval
	if due := f.state.changed || freesWAL || stopped && start != f.saved; !due {
		return nil
	}
	content, err := json.Marshal(f.state)
	if err != nil {
		return err
	}
	if err := atomicfile.Write(f.config.File, content, 0o600); err != nil {
		return err
	}
	f.saved, f.savedAt, f.state.changed = start, time.Now(), false
	return nil
}
