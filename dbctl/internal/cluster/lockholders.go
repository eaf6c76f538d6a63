package cluster

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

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
