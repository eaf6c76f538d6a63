package cluster

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pulse"
)

const (
	outOfSharedMemory = "53200"

	lockCheckInterval = time.Second
	lockCheckTimeout  = 10 * time.Second

	// lockReleaseTime lets an ended session give its locks back before the table is tried again.
	lockReleaseTime = 100 * time.Millisecond

	// The lock table counts as full without room for this many. It has no fixed size, so only trying tells.
	probeLocksSQL = "SELECT count(pg_try_advisory_xact_lock_shared(-2, n)) FROM generate_series(1, 200) n;"

	// beginGuardSQL locks the catalogs that all databases share; unlike LOCK TABLE, planning locks their indexes too.
	// Locks on other catalogs mostly need no place in the table. For when they do, the
	// last statement keeps some places, which the rollback of a failed probe frees.
	beginGuardSQL = `BEGIN; SAVEPOINT guard;
		SELECT FROM pg_roles LIMIT 0; SELECT FROM pg_auth_members LIMIT 0; SELECT FROM pg_shdescription LIMIT 0; SELECT FROM pg_database LIMIT 0;
		SAVEPOINT guard; SELECT count(pg_try_advisory_xact_lock_shared(-pg_backend_pid(), n)) FROM generate_series(1, 50) n;`
	undoGuardSQL = "ROLLBACK TO guard;"
)

// GuardLockTable ends the projects' sessions that fill the table of locks, or that of predicate locks, which all
// databases share. It reports each, and returns when ctx ends or its connection fails.
//
// While the table is full nobody can log in or read a catalog. So the guard waits in a transaction that
// already has its locks on the catalogs. That holds no snapshot, and is renewed at each check.
func (c *Cluster) GuardLockTable(ctx context.Context, ended func(LockHolder)) error {
	conn, err := c.maintenance().With(map[string]string{"idle_in_transaction_session_timeout": "1min", "lock_timeout": "1s"}).Connect(ctx)
	if err != nil {
		return err
	}
	defer Disconnect(ctx, conn)
	g := lockGuard{conn: conn, ended: ended}
	_, err = conn.Exec(ctx, beginGuardSQL)
	for err == nil {
		if err = g.check(ctx); HasCode(err, outOfSharedMemory) {
			_, err = conn.Exec(ctx, undoGuardSQL)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-pulse.After(lockCheckInterval):
		}
	}
	return fmt.Errorf("guard the lock table: %w", err)
}

// LogEnded tells the operator that the guard has ended the holder.
func (h LockHolder) LogEnded(logger *slog.Logger) {
	logger.Warn("ended a session that filled the lock table", "project_id", h.Project, "database", h.Database, "role", h.Role, "locks", h.Locks)
}

type lockGuard struct {
	conn  *pgx.Conn
	ended func(LockHolder)
}

func (g lockGuard) check(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, lockCheckTimeout)
	defer cancel()
	for {
		// The catalogs are let go only once there is room to lock them again.
		full, err := g.probe(ctx, "ROLLBACK;"+beginGuardSQL)
		if err != nil {
			return err
		}
		if !full {
			return g.checkPredicateLocks(ctx)
		}
		holders, err := g.lockHolders(ctx)
		if err != nil {
			return err
		}
		// A statement that has failed meanwhile has freed its locks, and those who remain are innocent.
		if full, err = g.probe(ctx, undoGuardSQL); err != nil || !full {
			return err
		}
		culprits := chooseCulprits(holders)
		if err := g.end(ctx, culprits); err != nil || len(culprits) == 0 {
			return err
		}
		if err := pulse.Sleep(ctx, lockReleaseTime); err != nil {
			return err
		}
	}
}

// probe reports whether the table is full. If not, it runs then, which must free the probe's locks.
func (g lockGuard) probe(ctx context.Context, then string) (full bool, err error) {
	if _, err = g.conn.Exec(ctx, probeLocksSQL+then); HasCode(err, outOfSharedMemory) {
		_, err = g.conn.Exec(ctx, undoGuardSQL)
		return true, err
	}
	return false, err
}

func (g lockGuard) end(ctx context.Context, culprits []LockHolder) error {
	for _, culprit := range culprits {
		if _, err := g.conn.Exec(ctx, "SELECT pg_terminate_backend($1)", culprit.PID); err != nil {
			return err
		}
		g.ended(culprit)
	}
	return nil
}

const (
	// A project is suspected from a fiftieth of all locks on, and its sessions are ended until a tenth is free.
	suspectShare = 50
	freedShare   = 10

	// predicateGrace is how long a serializable transaction may keep others' predicate locks in a full table.
	predicateGrace = 2 * time.Second

	// holdersSQL describes the holders that a query named held has found. Project is empty for
	// a session that is not a project's, or that the admin may not end.
	holdersSQL = `
		SELECT held.pid, held.locks, held.only_reads, coalesce(a.datname, ''), coalesce(a.usename, ''),
		       CASE WHEN starts_with(marker, $1) AND pg_has_role(a.usesysid, 'USAGE') AND a.backend_type IN ('client backend', 'parallel worker')
		            THEN substr(marker, length($1) + 1) ELSE '' END,
		       clock_timestamp() - coalesce(a.xact_start, a.query_start, clock_timestamp()), held.over_share
		FROM held LEFT JOIN pg_stat_activity a USING (pid), shobj_description(a.usesysid, 'pg_authid') marker`
)

// LockHolder is a session with its locks in the shared table.
type LockHolder struct {
	PID            int32
	Locks          int
	OnlyReads      bool // nearly all are the locks of reading a table, as a dump's are
	Database, Role string
	Project        string        // its id
	Age            time.Duration // of its transaction, or else of its last statement
	OverShare      bool          // it holds more than the table has for each session
}

func (g lockGuard) lockHolders(ctx context.Context) ([]LockHolder, error) {
	return g.queryHolders(ctx, `
		SELECT coalesce(pid, 0) AS pid, count(*) AS locks, count(*) > share AS over_share,
		       count(*) FILTER (WHERE locktype <> 'relation' OR mode <> 'AccessShareLock') <= share AS only_reads
		FROM pg_locks, CAST(current_setting('max_locks_per_transaction') AS int) share
		WHERE NOT fastpath AND mode <> 'SIReadLock' GROUP BY 1, share`)
}

func (g lockGuard) queryHolders(ctx context.Context, held string) ([]LockHolder, error) {
	if _, err := g.conn.Exec(ctx, "SELECT pg_stat_clear_snapshot()"); err != nil {
		return nil, err
	}
	// Prepared, it would leave a portal, and so a snapshot, in the open transaction.
	rows, _ := g.conn.Query(ctx, "WITH held AS ("+held+")"+holdersSQL, pgx.QueryExecModeSimpleProtocol, Project{}.marker())
	return pgx.CollectRows(rows, pgx.RowToStructByPos[LockHolder])
}

// chooseCulprits returns the sessions that have filled the table. The largest holder need not be
// one: all was well while a dump or a migration held its locks, until someone else took the rest.
// So it is the latest to come that is blamed, and readers of tables only if there is no one else.
func chooseCulprits(holders []LockHolder) (culprits []LockHolder) {
	type group struct {
		project   string
		onlyReads bool
	}
	total, held := 0, map[group]int{}
	for _, h := range holders {
		if total += h.Locks; h.OverShare && h.Project != "" {
			held[group{h.Project, h.OnlyReads}] += h.Locks
		}
	}
	suspects := slices.DeleteFunc(slices.Clone(holders), func(h LockHolder) bool {
		return !h.OverShare || held[group{h.Project, h.OnlyReads}]*suspectShare < total
	})
	if slices.ContainsFunc(suspects, func(h LockHolder) bool { return !h.OnlyReads }) {
		suspects = slices.DeleteFunc(suspects, func(h LockHolder) bool { return h.OnlyReads })
	}
	slices.SortFunc(suspects, func(a, b LockHolder) int { return cmp.Compare(a.Age, b.Age) })
	freed := 0
	for _, h := range suspects {
		if h.Project == suspects[0].Project && freed*freedShare < total {
			culprits, freed = append(culprits, h), freed+h.Locks
		}
	}
	return culprits
}

// checkPredicateLocks guards the table that serializable transactions share. That one has a fixed size.
func (g lockGuard) checkPredicateLocks(ctx context.Context) error {
	var used, size int
	err := g.conn.QueryRow(ctx, `
		SELECT count(DISTINCT (database, relation, page, tuple)),
		       current_setting('max_pred_locks_per_transaction')::int * current_setting('max_connections')::int
		FROM pg_locks WHERE mode = 'SIReadLock'`, pgx.QueryExecModeSimpleProtocol).Scan(&used, &size)
	if err != nil || used < size {
		return err
	}
	holders, err := g.queryHolders(ctx, `
		SELECT pid, count(*) FILTER (WHERE mode = 'SIReadLock') AS locks, false AS only_reads,
		       count(*) FILTER (WHERE mode = 'SIReadLock') > current_setting('max_pred_locks_per_transaction')::int AS over_share
		FROM pg_locks GROUP BY pid, virtualtransaction HAVING bool_or(mode = 'SIReadLock') AND bool_or(locktype = 'virtualxid')`)
	if err != nil {
		return err
	}
	return g.end(ctx, choosePredicateCulprits(holders, used))
}

// choosePredicateCulprits takes the open transactions. The locks of those
// that have committed stay for as long as one that overlapped them is open.
func choosePredicateCulprits(open []LockHolder, used int) []LockHolder {
	var held int
	var oldest LockHolder
	for _, h := range open {
		if held += h.Locks; h.Age > oldest.Age {
			oldest = h
		}
	}
	switch {
	case 2*held >= used:
		return chooseCulprits(open)
	case oldest.Project != "" && oldest.Age > predicateGrace:
		return []LockHolder{oldest}
	}
	return nil
}
