package cluster

import (
	"context"
	"fmt"
	"io"

	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/wal"
)

// historySlot keeps a dedicated server's WAL until it is in the store. No clone has it.
const historySlot = "axiomdb_history"

// WALState is where a server's WAL stands.
type WALState struct {
	Timeline uint32
	Flushed  wal.LSN
	// KeptFrom is 0 if the slot is missing, or was given up for holding too much.
	KeptFrom wal.LSN
}

// WALState takes no transaction id, and so writes nothing.
func (c *Cluster) WALState(ctx context.Context) (s WALState, err error) {
	var file string
	err = c.pool.QueryRow(ctx, `
		SELECT lsn, pg_walfile_name(lsn), coalesce((SELECT restart_lsn FROM pg_replication_slots WHERE slot_name = $1 AND slot_type = 'physical' AND wal_status <> 'lost'), '0/0')
		FROM pg_current_wal_flush_lsn() lsn`, historySlot).Scan(&s.Flushed, &file, &s.KeptFrom)
	_, s.Timeline, _ = wal.ParseName(file)
	return s, err
}

// KeepWAL makes the server keep its WAL from the last checkpoint on, unless it keeps it already.
func (c *Cluster) KeepWAL(ctx context.Context) (WALState, error) {
	if s, err := c.WALState(ctx); err != nil || s.KeptFrom != 0 {
		return s, err
	}
	err := c.dropHistorySlot(ctx)
	if err == nil {
		_, err = c.pool.Exec(ctx, `SELECT pg_create_physical_replication_slot($1, true)`, historySlot)
	}
	if err != nil {
		return WALState{}, fmt.Errorf("keep the WAL: %w", err)
	}
	return c.WALState(ctx)
}

// ReleaseWAL lets the next checkpoint remove what lies before a position.
func (c *Cluster) ReleaseWAL(ctx context.Context, before wal.LSN) error {
	_, err := c.pool.Exec(ctx, `
		SELECT pg_replication_slot_advance(slot_name, $2::text::pg_lsn) FROM pg_replication_slots
		WHERE slot_name = $1 AND restart_lsn < $2::text::pg_lsn AND wal_status <> 'lost'`, historySlot, before.String())
	return err
}

// StopKeepingWAL also frees the space that was taken.
func (c *Cluster) StopKeepingWAL(ctx context.Context) error {
	s, err := c.WALState(ctx)
	if err == nil {
		err = c.dropHistorySlot(ctx)
	}
	if err == nil && s.KeptFrom != 0 && s.KeptFrom.Segment() < s.Flushed.Segment() {
		_, err = c.pool.Exec(ctx, "CHECKPOINT")
	}
	return err
}

func (c *Cluster) dropHistorySlot(ctx context.Context) error {
	_, err := c.pool.Exec(ctx, `SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE slot_name = $1`, historySlot)
	return err
}

// SwitchWAL ends the present file of the WAL.
func (c *Cluster) SwitchWAL(ctx context.Context) error {
	_, err := c.pool.Exec(ctx, `SELECT pg_switch_wal()`)
	return err
}

// FlushWAL writes out the commits that were acknowledged without waiting for the disk.
func (c *Cluster) FlushWAL(ctx context.Context) error {
	_, err := c.pool.Exec(ctx, `SELECT pg_switch_wal() WHERE pg_current_wal_insert_lsn() > pg_current_wal_flush_lsn()`)
	return err
}

// BaseBackup writes a tar file of the whole server, without any WAL. It fails on a page whose checksum is wrong.
func (c *Cluster) BaseBackup(ctx context.Context, to io.Writer) error {
	return c.maintenance().Run(ctx, pgtools.Program{
		Name: "pg_basebackup", Stdout: to, Args: []string{"--pgdata=-", "--format=tar", "--wal-method=none", "--checkpoint=fast", "--no-manifest"},
	})
}

// Bytes is the size of all the server's databases.
func (c *Cluster) Bytes(ctx context.Context) (bytes int64, err error) {
	err = c.pool.QueryRow(ctx, `SELECT sum(pg_database_size(oid))::bigint FROM pg_database`).Scan(&bytes)
	return bytes, err
}
