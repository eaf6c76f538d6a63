package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/limits"
)

// A spare is a finished copy of a source that waits, closed, to become a branch. The
// cluster is its only record: its name holds the source's id, and its marker the rest.
// The marker is written last and the content never changes after that.
const (
	spareNamePrefix   = "axiomdb_spare_"
	spareMarkerPrefix = "AxiomDB spare "
	spareMarkerFormat = spareMarkerPrefix + "of %s made at %d from %s"

	// A spare that is locked is being dropped or taken. Publishing the Build flushes the log.
	beginTakingSpare = "BEGIN; SET LOCAL lock_timeout = '20ms'; SET LOCAL synchronous_commit = off"
)

var errSpareGone = errors.New("the spare is gone")

// Spare is a database that was built ahead of the branch that it may become.
type Spare struct {
	// Fingerprint stands for all that decided its content. It is one word.
	Fingerprint         string
	ProjectID, SourceID string
	Age                 time.Duration
	// Orphaned is set if its source is gone.
	Orphaned bool

	oid    uint32
	name   string
	broken bool // unfinished, or half dropped
}

func (s Spare) usable() bool { return !s.broken && !s.Orphaned }

// sparePrefix starts the names of the spares that were copied from this database.
func (d Database) sparePrefix() string { return spareNamePrefix + d.BranchID + "-" }

// FindSpare returns the spare of a source, if it has one that is finished.
func (c *Cluster) FindSpare(ctx context.Context, source Database) (Spare, bool, error) {
	spares, err := listSpares(ctx, c.pool, source.sparePrefix())
	if i := slices.IndexFunc(spares, func(s Spare) bool { return !s.broken }); i >= 0 {
		return spares[i], true, nil
	}
	return Spare{}, false, err
}

func listSpares(ctx context.Context, db querier, prefix string) ([]Spare, error) {
	rows, _ := db.Query(ctx, `
		WITH sources AS MATERIALIZED (SELECT marker FROM `+platformDatabases+` d WHERE marker IS NOT NULL)
		SELECT oid, datname, coalesce(marker, ''), source, clock_timestamp(), half_dropped, $3 || source NOT IN (TABLE sources)
		FROM `+platformDatabases+` d, split_part(substr(datname, length($2) + 1), '-', 1) AS source
		WHERE starts_with(datname, $1)`, prefix, spareNamePrefix, branchMarkerPrefix)
	spares, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (s Spare, err error) {
		var marker string
		var now time.Time
		if err := row.Scan(&s.oid, &s.name, &marker, &s.SourceID, &now, &s.broken, &s.Orphaned); err != nil {
			return s, err
		}
		var madeAt int64
		_, unreadable := fmt.Sscanf(marker, spareMarkerFormat, &s.ProjectID, &madeAt, &s.Fingerprint)
		s.Age, s.broken = now.Sub(time.UnixMilli(madeAt)), s.broken || unreadable != nil
		return s, nil
	})
	if err != nil {
		return nil, fmt.Errorf("list spares: %w", err)
	}
	return spares, nil
}

// Take makes a spare the build's database, in place of Create. It reports false,
// without waiting, if another build or a drop was first.
func (b *Build) Take(ctx context.Context, s Spare) (bool, error) {
	err := pgx.BeginTxFunc(ctx, b.conn, pgx.TxOptions{BeginQuery: beginTakingSpare}, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "ALTER DATABASE "+Quote(s.name)+" RENAME TO "+Quote(b.name)); err != nil {
			return err
		}
		// Only under the rename's lock is it sure that no tenant has taken the name and no drop has begun.
		same, err := queryNames(ctx, tx,
			`SELECT datname FROM `+platformDatabases+` d WHERE oid = $1 AND datname = $2 AND NOT half_dropped`, s.oid, b.name)
		if err != nil {
			return err
		}
		if len(same) == 0 {
			return errSpareGone
		}
		_, err = tx.Exec(ctx, "COMMENT ON DATABASE "+Quote(b.name)+" IS NULL;"+b.openSQL())
		return err
	})
	if errors.Is(err, errSpareGone) || HasCode(err, undefinedDatabase, lockNotAvailable, objectInUse, insufficientPrivilege) {
		return false, nil
	}
	if err != nil {
		return false, fmt.Errorf("take spare: %w", err)
	}
	return true, nil
}

// dropSparesOf must follow the drop of the source: a builder that it does not end will find no source.
func (c *Cluster) dropSparesOf(ctx context.Context, conn *pgx.Conn, source Database) error {
	if err := c.spareBuilder(source).EndSessions(ctx); err != nil {
		return err
	}
	spares, err := listSpares(ctx, conn, source.sparePrefix())
	if err != nil {
		return err
	}
	return c.dropSpares(ctx, conn, spares)
}

// dropSpares ends a tenant's session that is in the way. Any role can lock any database, with ALTER ROLE ... IN DATABASE.
func (c *Cluster) dropSpares(ctx context.Context, conn *pgx.Conn, spares []Spare) error {
	for _, s := range spares {
		if err := c.despite(ctx, blockers{strangers: true}, conn, func() error { return forceDrop(ctx, conn, s.name) }); err != nil {
			return err
		}
	}
	return nil
}

// sparesLock is held to build a spare and to prune them. So to its holder, an unfinished spare is an abandoned one.
const sparesLock = "spares"

// SparePolicy returns the limits of each of these projects.
type SparePolicy func(ctx context.Context, projectIDs []string) (map[string]limits.Values, error)

// Surplus picks the spares that are of no use or too old and then, to meet the limits, the oldest.
func (policy SparePolicy) Surplus(ctx context.Context, spares []Spare) ([]Spare, error) {
	if len(spares) == 0 {
		return nil, nil
	}
	projectIDs := make([]string, len(spares))
	for i, s := range spares {
		projectIDs[i] = s.ProjectID
	}
	limitsOf, err := policy(ctx, projectIDs)
	if err != nil {
		return nil, err
	}
	var surplus []Spare
	keptSources, keptInProject := map[string]bool{}, map[string]int{}
	for _, s := range slices.SortedStableFunc(slices.Values(spares), func(a, b Spare) int { return cmp.Compare(a.Age, b.Age) }) {
		l := limitsOf[s.ProjectID]
		if s.usable() && s.Age < time.Duration(l.SpareRetentionMinutes)*time.Minute &&
			!keptSources[s.SourceID] && keptInProject[s.ProjectID] < l.MaxSpares && len(keptSources) < l.MaxClusterSpares {
			keptSources[s.SourceID] = true
			keptInProject[s.ProjectID]++
		} else {
			surplus = append(surplus, s)
		}
	}
	return surplus, nil
}

// PruneSpares drops the spares that the policy does not keep, and what a crash left of
// any. It leaves that to a build that is under way, which began by doing the same.
func (c *Cluster) PruneSpares(ctx context.Context, policy SparePolicy) error {
	if err := c.pruneSpares(ctx, policy); err != nil {
		return fmt.Errorf("prune spares: %w", err)
	}
	return nil
}

func (c *Cluster) pruneSpares(ctx context.Context, policy SparePolicy) error {
	findSurplus := func(db querier) ([]Spare, error) {
		spares, err := listSpares(ctx, db, spareNamePrefix)
		if err != nil {
			return nil, err
		}
		return policy.Surplus(ctx, spares)
	}
	// Most passes end here, without a new backend.
	if surplus, err := findSurplus(c.pool); err != nil || len(surplus) == 0 {
		return err
	}
	conn, err := c.maintenance().Connect(ctx)
	if err != nil {
		return err
	}
	defer Disconnect(ctx, conn)
	var locked bool
	if err := conn.QueryRow(ctx, `SELECT pg_try_advisory_lock($1)`, lockKey(sparesLock, "")).Scan(&locked); err != nil || !locked {
		return err
	}
	surplus, err := findSurplus(conn)
	if err != nil {
		return err
	}
	return c.dropSpares(ctx, conn, surplus)
}

// spareBuilder is a login whose sessions any worker can find, to end them.
func (c *Cluster) spareBuilder(source Database) Login {
	login := c.maintenance()
	login.application = applicationName + " spare of " + source.BranchID
	return login
}

// BuildSpare gives a source a spare with this fingerprint, in place of any other. fill is as for
// Build, and is not called if that spare exists, the policy allows none or the source is gone.
// The policy is nil for a server that is made to hold this spare alone.
//
// A cluster builds one spare at a time. That keeps their number exact and their load
// small, and the lock for it is one that no other work waits for.
func (c *Cluster) BuildSpare(ctx context.Context, p Project, source Database, fingerprint string, policy SparePolicy, fill func(*Build) error) error {
	err := c.spareBuilder(source).withLock(ctx, sparesLock, "", func(conn *pgx.Conn) error {
		b := &Build{cluster: c, conn: conn, project: p, name: source.sparePrefix() + randomEnd()}
		wanted := Spare{Fingerprint: fingerprint, name: b.name, ProjectID: p.ID, SourceID: source.BranchID}
		if policy != nil {
			if room, err := b.makeRoom(ctx, source, wanted, policy); err != nil || !room {
				return err
			}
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
		return s.usable() && s.SourceID == wanted.SourceID && s.Fingerprint == wanted.Fingerprint
	}) {
		return false, nil
	}
	surplus, err := policy.Surplus(ctx, append([]Spare{wanted}, spares...))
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
