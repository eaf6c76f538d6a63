package tenant

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	terminateTimeout = 5 * time.Second
	exitPoll         = 10 * time.Millisecond
)

// Terminate ends a backend of this login and waits until it is gone, even if ctx has
// ended. Unlike a cancel, this cannot be caught. It logs in as the admin, since a role
// can change its own password. connected is a time when the backend already existed,
// which tells it from a later one with the same process id.
func (l Login) Terminate(ctx context.Context, pid uint32, connected time.Time) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), terminateTimeout)
	defer cancel()
	admin, err := pgx.ConnectConfig(ctx, l.cluster.admin)
	for err != nil && ctx.Err() == nil { // The cluster may be full for a moment.
		time.Sleep(10 * exitPoll)
		admin, err = pgx.ConnectConfig(ctx, l.cluster.admin)
	}
	if err != nil {
		return fmt.Errorf("end backend %d: %w: %w", pid, ErrUnavailable, err)
	}
	defer disconnect(ctx, admin)
	for {
		found, err := admin.Exec(ctx, `
			SELECT pg_terminate_backend(pid) FROM pg_stat_activity
			WHERE pid = $1 AND usename = $2 AND backend_start <= clock_timestamp() - $3::interval`,
			pid, l.role, time.Since(connected)-time.Second) // The second allows for a clock that is being adjusted.
		if err != nil {
			return fmt.Errorf("end backend %d: %w: %w", pid, ErrUnavailable, err)
		}
		if found.RowsAffected() == 0 {
			return nil
		}
		time.Sleep(exitPoll)
	}
}
