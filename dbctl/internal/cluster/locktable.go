package cluster

import (
	"context"
	"fmt"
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
