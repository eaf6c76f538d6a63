package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// spareBuilder is a login whose sessions any worker can find, to end them.
func (c *Cluster) spareBuilder(source Database) Login {
	login := c.maintenance()
	login.application = applicationName + " spare of " + source.BranchID
	return login
}

// BuildSpare gives a source a spare with this fingerprint, in place of any other. fill is as for
// Build, and is not called if that spare exists, the policy allows none or the source is gone.
//
// A cluster builds one spare at a time. That keeps their number exact and their load
// small, and the lock for it is one that no other work waits for.
func (c *Cluster) BuildSpare(ctx context.Context, p Project, source Database, fingerprint string, policy SparePolicy, fill func(*Build) error) error {
	err := c.spareBuilder(source).withLock(ctx, sparesLock, "", func(conn *pgx.Conn) error {
		b := &Build{cluster: c, conn: conn, project: p, name: source.sparePrefix() + randomEnd()}
		wanted := Spare{Fingerprint: fingerprint, name: b.name, projectID: p.ID, sourceID: source.BranchID, usable: true}
		if room, err := b.makeRoom(ctx, source, wanted, policy); err != nil || !room {
			return err
		}
		err := fill(b)
		if err == nil {
			err = b.seal(ctx, fingerprint)
		}
		if err != nil {
			// If ctx or the connection has ended this fails too, and PruneSpares does it.
			return errors.Join(err, forceDrop(ctx, conn, b.name))
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("build spare of %s: %w", source.Name, err)
	}
	return nil
}

// makeRoom drops what the wanted spare displaces, and reports whether it should be built.
func (b *Build) makeRoom(ctx context.Context, source Database, wanted Spare, policy SparePolicy) (bool, error) {
	if _, _, err := b.cluster.Find(ctx, source); errors.Is(err, ErrNoDatabase) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	spares, err := listSpares(ctx, b.conn, spareNamePrefix)
	if err != nil {
		return false, err
	}
	if slices.ContainsFunc(spares, func(s Spare) bool {
		return s.usable && s.sourceID == wanted.sourceID && s.Fingerprint == wanted.Fingerprint
	}) {
		return false, nil
	}
	surplus, err := policy.surplus(ctx, append([]Spare{wanted}, spares...))
	if err != nil || slices.Contains(surplus, wanted) {
		return false, err
	}
	return true, b.cluster.dropSpares(ctx, b.conn, surplus)
}

// MaxSpareBytes bounds what lies outside any quota. Indexes and generated columns do not show in a capture's size.
const MaxSpareBytes = 128 << 20

// seal closes the database before it marks it, so that a marked spare is as fill left it.
func (b *Build) seal(ctx context.Context, fingerprint string) error {
	var size int64
	if err := b.conn.QueryRow(ctx, `SELECT pg_database_size($1::name)`, b.name).Scan(&size); err != nil {
		return err
	}
	if size > MaxSpareBytes {
		return fmt.Errorf("it takes %d MiB, and a spare may take %d", size>>20, MaxSpareBytes>>20)
	}
	name := Quote(b.name)
	_, err := b.conn.Exec(ctx, "ALTER DATABASE "+name+" ALLOW_CONNECTIONS false; REVOKE ALL ON DATABASE "+name+" FROM "+quoteList(b.project.RoleNames()))
	if err != nil {
		return err
	}
	if err := endSessions(ctx, b.conn, "datname = $1", b.name); err != nil {
		return err
	}
	var now time.Time
	if err := b.conn.QueryRow(ctx, `SELECT clock_timestamp()`).Scan(&now); err != nil {
		return err
	}
	_, err = b.conn.Exec(ctx, "COMMENT ON DATABASE "+name+" IS "+Literal(fmt.Sprintf(spareMarkerFormat, b.project.ID, now.UnixMilli(), fingerprint)))
	return err
}
