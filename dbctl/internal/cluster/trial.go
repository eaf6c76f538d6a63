package cluster

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// A trial is a database that is filled only to see whether that works. Its name holds its project's id.
const trialNamePrefix = "axiomdb_trial_"

// ErrTrialUnderWay means that another worker is making a trial. A cluster has one at a time.
var ErrTrialUnderWay = errors.New("another trial is under way in the cluster")

func (p Project) trialPrefix() string { return trialNamePrefix + p.ID + "-" }

// trialBuilder is a login whose sessions any worker can find, to end them.
func (c *Cluster) trialBuilder(p Project) Login {
	login := c.maintenance()
	login.application = applicationName + " trial of " + p.ID
	return login
}

// Trial calls fill as Build does, and then drops the database.
func (c *Cluster) Trial(ctx context.Context, p Project, fill func(*Build) error) error {
	began := false
	err := c.withTrialsLock(ctx, c.trialBuilder(p), func(conn *pgx.Conn) error {
		began = true
		return fill(&Build{cluster: c, conn: conn, project: p, name: p.trialPrefix() + randomEnd()})
	})
	if began {
		// On a new connection and deadline: the end of ctx may be why it failed, and then its space is needed at once.
		// The next DropTrials takes what this leaves.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
		defer cancel()
		_ = c.trialBuilder(p).EndSessions(ctx)
		_ = c.DropTrials(ctx)
	}
	return err
}

// IsConnected reports whether the server has stayed up since the build began.
func (b *Build) IsConnected(ctx context.Context) bool { return b.conn.Ping(ctx) == nil }

// DropTrials drops the trials that have ended.
func (c *Cluster) DropTrials(ctx context.Context) error {
	// Most calls end here, without a new backend.
	if trials, err := listTrials(ctx, c.pool, trialNamePrefix); err != nil || len(trials) == 0 {
		return err
	}
	return c.withTrialsLock(ctx, c.maintenance(), func(conn *pgx.Conn) error { return c.dropTrials(ctx, conn, trialNamePrefix) })
}

// withTrialsLock does not wait. To the lock's holder, any trial but its own is one that has ended.
func (c *Cluster) withTrialsLock(ctx context.Context, login Login, work func(*pgx.Conn) error) error {
	conn, err := login.Connect(ctx)
	if err != nil {
		return err
	}
	defer Disconnect(ctx, conn)
	var locked bool
	if err := conn.QueryRow(ctx, `SELECT pg_try_advisory_lock($1)`, lockKey("trials", "")).Scan(&locked); err != nil {
		return err
	}
	if !locked {
		return ErrTrialUnderWay
	}
	// The next trial may follow before this backend has exited.
	defer func() { _, _ = conn.Exec(ctx, `SELECT pg_advisory_unlock_all()`) }()
	return work(conn)
}

// endTrialsOf frees the project's roles of what they own in a trial, even one that is under way.
func (c *Cluster) endTrialsOf(ctx context.Context, conn *pgx.Conn, p Project) error {
	if err := c.trialBuilder(p).EndSessions(ctx); err != nil {
		return err
	}
	return c.dropTrials(ctx, conn, p.trialPrefix())
}

func (c *Cluster) dropTrials(ctx context.Context, conn *pgx.Conn, prefix string) error {
	trials, err := listTrials(ctx, conn, prefix)
	if err == nil {
		err = c.despite(ctx, blockers{strangers: true}, conn, func() error { return dropDatabases(ctx, conn, trials...) })
	}
	if err != nil {
		return fmt.Errorf("drop trial databases: %w", err)
	}
	return nil
}

func listTrials(ctx context.Context, db querier, prefix string) ([]string, error) {
	return queryNames(ctx, db, `SELECT datname FROM `+platformDatabases+` d WHERE starts_with(datname, $1)`, prefix)
}
