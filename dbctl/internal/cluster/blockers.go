package cluster

import (
	"context"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	blockerPoll = 50 * time.Millisecond

	// strangerPatience lets another project's ordinary transaction finish.
	strangerPatience = 3 * time.Second
)

// blockers says whose sessions may be ended for holding a lock that the platform waits for.
type blockers struct {
	project Project

	// strangers adds the sessions of other projects, after strangerPatience. They can hold up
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
				pid, b.project.marker(), b.strangers, Project{}.marker(), strangerPatience)
		}
	})
	return work()
}
