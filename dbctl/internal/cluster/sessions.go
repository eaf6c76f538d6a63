package cluster

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pulse"
)

const (
	// A backend usually exits within a millisecond or two. PostgreSQL's own waits
	// for one go in steps of 100 ms.
	firstExitPoll = time.Millisecond
	lastExitPoll  = 100 * time.Millisecond
	exitTimeout   = 10 * time.Second
)

// Tagged returns a login whose sessions, those of its programs too, can be told
// from all others by LockWaits and EndSessions. So can those that As gives it as the project's reader.
func (l Login) Tagged(p Project) Login {
	l.taggedRoles = []string{l.role.Name, p.Reader().Name}
	l.application = applicationName + " " + rand.Text()
	return l
}

// LockWaits reports for how long the tagged login's sessions have been keeping
// another session waiting for a lock, and for how long they have been waiting.
func (l Login) LockWaits(ctx context.Context) (caused, suffered time.Duration, err error) {
	err = l.cluster.pool.QueryRow(ctx, `
		WITH ours AS (SELECT array_agg(pid) AS pids FROM pg_stat_activity WHERE application_name = $1 AND usename = ANY($2))
		SELECT coalesce(max(clock_timestamp() - waitstart) FILTER (WHERE pid <> ALL(pids) AND pg_blocking_pids(pid) && pids), '0'),
		       coalesce(max(clock_timestamp() - waitstart) FILTER (WHERE pid = ANY(pids)), '0')
		FROM pg_locks, ours WHERE NOT granted`, l.application, l.taggedRoles).Scan(&caused, &suffered)
	if err != nil {
		return 0, 0, fmt.Errorf("read lock waits: %w", err)
	}
	return caused, suffered, nil
}

// EndSessions ends the tagged login's backends, even if ctx has ended. A backend
// that waits for a lock is slow to notice that its client has gone.
func (l Login) EndSessions(ctx context.Context) error {
	return endSessions(context.WithoutCancel(ctx), l.cluster.pool, "application_name = $1 AND usename = ANY($2)", l.application, l.taggedRoles)
}

// endSessions ends the client backends that match a condition on pg_stat_activity,
// and waits until they are gone. It passes over those that the admin may not end.
func endSessions(ctx context.Context, db querier, condition string, args ...any) error {
	ctx, cancel := context.WithTimeout(ctx, exitTimeout)
	defer cancel()
	for pause := firstExitPoll; ; pause = min(2*pause, lastExitPoll) {
		left, err := queryNames(ctx, db, `
			SELECT pg_terminate_backend(pid)::text FROM pg_stat_activity
			WHERE backend_type IN ('client backend', 'walsender') AND pg_has_role(usesysid, 'USAGE') AND `+condition, args...)
		if err == nil && len(left) == 0 {
			return nil
		}
		if err == nil {
			err = pulse.Sleep(ctx, pause)
		} else if pause == firstExitPoll && ctx.Err() != nil { // It never answered, as on a connection that an outage has left silent.
			err = fmt.Errorf("the server %w: %w", ErrUnusable, err)
		}
		if err != nil {
			return fmt.Errorf("end sessions: %w", err)
		}
	}
}

const (
	blockerPoll = 50 * time.Millisecond

	// strangerGrace lets another project's ordinary transaction finish.
	strangerGrace = 3 * time.Second
)

// blockers says whose sessions may be ended for holding a lock that the platform waits for.
type blockers struct {
	project Project

	// strangers adds the sessions of other projects, after strangerGrace. They can hold up
	// work on a project's roles through privileges that they gave them, and the drop of a spare.
	strangers bool
}

// despite runs work, and meanwhile ends those of b that keep conn waiting for a lock.
// conn must not be of the pool, which the watch needs.
func (c *Cluster) despite(ctx context.Context, b blockers, conn *pgx.Conn, work func() error) error {
	pid := conn.PgConn().PID()
	done := make(chan struct{})
	var watch sync.WaitGroup
	defer watch.Wait()
	defer close(done)
	watch.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(blockerPoll):
			}
			// If this fails, work runs into its lock timeout, and says so.
			_ = endSessions(ctx, c.pool, `pid IN (SELECT unnest(pg_blocking_pids($1))) AND (
				shobj_description(usesysid, 'pg_authid') = $2
				OR $3 AND starts_with(shobj_description(usesysid, 'pg_authid'), $4)
				   AND EXISTS (SELECT FROM pg_locks l WHERE l.pid = $1 AND l.waitstart < clock_timestamp() - $5::interval))`,
				pid, b.project.marker(), b.strangers, Project{}.marker(), strangerGrace)
		}
	})
	return work()
}
