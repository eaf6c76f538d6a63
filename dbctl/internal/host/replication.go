package host

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/postmaster"
)

// SetLogical stops the server if its wal_level must change. Whoever needs it next starts it with the new one.
func (l Locked) SetLogical(ctx context.Context, logical bool) error {
	s, record := l.s, l.s.record
	if record.Current == nil {
		return servers.ErrNotHere
	}
	content := *record.Current
	if content.Logical == logical {
		return nil
	}
	content.Logical, record.Current = logical, &content
	return s.exclusively(ctx, nil, func() error {
		if err := s.stopWithin(keepingStop); err != nil {
			return err
		}
		// PostgreSQL would not start with a logical slot, and a consumer can make one until the stop.
		slots, err := os.ReadDir(filepath.Join(postmaster.DataDirIn(s.path(content.Folder)), "pg_replslot"))
		for _, slot := range slots {
			if !logical && !cluster.IsOwnSlot(slot.Name()) {
				err = fmt.Errorf("turning logical replication off was %w: drop the replication slot %q first", cluster.ErrRefused, slot.Name())
			}
		}
		if err != nil {
			return err
		}
		return s.save(record)
	})
}

// endConsumers comes before a stop, which would wait until each consumer has confirmed all the WAL. Their slots keep what they have not.
func (i *Instance) endConsumers(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	admin, err := cluster.OpenDedicated(ctx, i.URL("postgres"), i.Tools()) // The instance's own handle is refused once the host closes.
	if err == nil {
		defer admin.Close()
		_ = admin.EndConsumers(ctx, 0) // The stop has a time limit of its own.
	}
}
