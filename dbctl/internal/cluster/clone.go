package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"axiomdb/internal/pulse"
)

const (
	// A clone cannot be stopped while it flushes a file, so it gives way well before a login has waited a second.
	cloneGivesWayAfter = 250 * time.Millisecond
	clonePoll          = 20 * time.Millisecond

	// releaseWait is how long gateways get to close their idle backends. After
	// settleTime, in which a backend is reset or exits, any activity means a client.
	releaseWait = 900 * time.Millisecond
	settleTime  = 100 * time.Millisecond

	// Copying files costs two checkpoints of the whole cluster. For less than this, writing the pages to the log is cheaper.
	minFileCopyBytes = 64 << 20
)

// AwaitVacancy reports whether the source is without sessions, or soon becomes so. If it has
// only idle ones, release may ask for them to be closed. None is ever ended here.
func (c *Cluster) AwaitVacancy(ctx context.Context, source Location, release func(context.Context) error) (bool, error) {
	var settled time.Time
	if err := c.pool.QueryRow(ctx, `SELECT clock_timestamp() + $1`, settleTime).Scan(&settled); err != nil {
		return false, err
	}
	for deadline, asked := time.Now().Add(settleTime), false; ; {
		var vacant, idle, inUse bool
		err := c.pool.QueryRow(ctx, `
			SELECT count(*) = 0, coalesce(bool_and(state = 'idle'), false),
			       coalesce(bool_or(state <> 'idle' AND clock_timestamp() > $2 OR state_change > $2), false)
			FROM pg_stat_activity WHERE datid = $1 AND usesysid IS NOT NULL`, source.OID, settled).Scan(&vacant, &idle, &inUse)
		switch {
		case err != nil || vacant || inUse:
			return err == nil && vacant, err
		case idle && !asked && release != nil:
			if err := release(ctx); err != nil {
				return false, fmt.Errorf("ask gateways to release the source: %w", err)
			}
			deadline, asked = time.Now().Add(releaseWait), true
		case time.Now().After(deadline):
			return false, nil
		}
		if err := pulse.Sleep(ctx, clonePoll); err != nil {
			return false, err
		}
	}
}

// Clone creates the build's database as a copy of the source's files, in place of Create. Logins to the
// source wait meanwhile. It reports false, and leaves no database, if it gave way to one or the source has a session.
func (b *Build) Clone(ctx context.Context, source Location, size int64) (bool, error) {
	strategy := "WAL_LOG"
	if size >= minFileCopyBytes {
		strategy = "FILE_COPY"
	}
	// If this process dies, nothing else stops the statement.
	if _, err := b.conn.Exec(ctx, `SET client_connection_check_interval = '100ms'`); err != nil {
		return false, err
	}
	err := b.givingWay(ctx, fmt.Sprintf("CREATE DATABASE %s TEMPLATE %s STRATEGY %s ALLOW_CONNECTIONS false", Quote(b.name), Quote(source.Name), strategy))
	if err == nil {
		err = checkUnmoved(ctx, b.conn, source)
	}
	if errors.Is(err, ErrMoved) || HasCode(err, queryCanceled, objectInUse, lockNotAvailable, undefinedDatabase, insufficientPrivilege) {
		return false, b.Clear(ctx)
	}
	if err == nil {
		_, err = b.conn.Exec(ctx, b.openSQL())
	}
	return err == nil, err
}

// givingWay runs a statement, and cancels it if it keeps another session waiting. The
// watch has its own connection, since it cannot afford to wait for one of the pool.
func (b *Build) givingWay(ctx context.Context, sql string) error {
	watcher, err := b.cluster.maintenance().Connect(ctx)
	if err != nil {
		return err
	}
	defer Disconnect(ctx, watcher)
	pid := b.conn.PgConn().PID()
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	done := make(chan struct{})
	var watch sync.WaitGroup
	watch.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(clonePoll):
			}
			_, err := watcher.Exec(ctx, `
				SELECT pg_cancel_backend($1) FROM pg_locks
				WHERE NOT granted AND classid = 'pg_database'::regclass AND waitstart < clock_timestamp() - $2::interval
				AND $1 = ANY(pg_blocking_pids(pid)) LIMIT 1`, pid, cloneGivesWayAfter)
			if err != nil {
				abort(fmt.Errorf("watch for waiting logins: %w", err))
				return
			}
		}
	})
	_, err = b.conn.Exec(ctx, sql)
	close(done)
	watch.Wait()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}
