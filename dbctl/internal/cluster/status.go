package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pg/pgurl"
)

const pooledStatusTimeout = 2 * time.Second

// ErrStandby means that the server answers, but is not a primary.
var ErrStandby = errors.New("the server is a standby, and takes no writes")

// Primary tells one primary from the next. Locks and sessions do not outlast a change of it.
type Primary struct {
	Host     pgurl.Host
	Timeline string // A promotion starts a new one, which shows a failover behind a single address.
	Major    int
}

// Status is what a cluster's primary says of itself.
type Status struct {
	Primary                     Primary
	Version                     string
	StartedAt                   time.Time
	Connections, MaxConnections int32
	// MissingRights is set, with the remedy, if the admin cannot manage some projects. Other work goes on.
	MissingRights string
}

// Status asks on an open connection or, failing that, whichever of the URL's hosts is now the primary.
func (c *Cluster) Status(ctx context.Context) (Status, error) {
	pooled, cancel := context.WithTimeout(ctx, pooledStatusTimeout)
	defer cancel()
	if status, err := c.readStatusAndRights(pooled, c.pool, c.address); err == nil {
		return status, nil
	}
	conn, at, err := c.connectToPrimary(ctx)
	if err != nil {
		return Status{}, err
	}
	defer Disconnect(ctx, conn)
	ctx, cancel = context.WithTimeout(ctx, at.config.ConnConfig.ConnectTimeout)
	defer cancel()
	return c.readStatusAndRights(ctx, conn, at)
}

func (c *Cluster) readStatusAndRights(ctx context.Context, db querier, at address) (Status, error) {
	status, err := c.readStatus(ctx, db, at)
	if err == nil {
		status.MissingRights, err = c.missingRights(ctx, db)
	}
	return status, err
}

// Opened returns the status that Open found. All of the handle's connections go to that primary's host.
func (c *Cluster) Opened() Status { return c.opened }

// readStatus does without the timeline where the admin may not see it. It notes that, since PostgreSQL logs each refusal.
func (c *Cluster) readStatus(ctx context.Context, db querier, at address) (Status, error) {
	if !c.hidesTimeline.Load() {
		status, err := queryStatus(ctx, db, at, pgurl.TimelineSQL)
		if !pgurl.HidesTimeline(err) {
			return status, err
		}
		c.hidesTimeline.Store(true)
	}
	return queryStatus(ctx, db, at, "'0'")
}

func queryStatus(ctx context.Context, db querier, at address, timelineSQL string) (Status, error) {
	// An admin that is no superuser sees little of other roles' rows in pg_stat_activity.
	rows, _ := db.Query(ctx, `
		SELECT CASE WHEN pg_is_in_recovery() THEN '' ELSE `+timelineSQL+` END,
		       current_setting('server_version_num')::int / 10000, split_part(current_setting('server_version'), ' ', 1),
		       pg_postmaster_start_time(), current_setting('max_connections')::int,
		       (SELECT count(*) FROM pg_stat_activity WHERE datid IS NOT NULL AND usesysid IS NOT NULL)`)
	return pgx.CollectOneRow(rows, func(row pgx.CollectableRow) (s Status, err error) {
		s.Primary.Host = at.hosts()[0]
		err = row.Scan(&s.Primary.Timeline, &s.Primary.Major, &s.Version, &s.StartedAt, &s.MaxConnections, &s.Connections)
		if err == nil && s.Primary.Timeline == "" {
			err = ErrStandby
		}
		return s, err
	})
}

// connectToPrimary waits for no other host, since the address refuses to dial any but the primary.
func (c *Cluster) connectToPrimary(ctx context.Context) (*pgx.Conn, address, error) {
	var failures []error
	for _, host := range c.anyHost.hosts() {
		candidate := Cluster{address: c.anyHost.only(host)}
		conn, err := candidate.maintenance().Connect(ctx)
		if err == nil {
			return conn, candidate.address, nil
		}
		failures = append(failures, err)
	}
	return nil, address{}, errors.Join(failures...)
}

// TryLogin returns an error if the handle's host does not accept a new connection.
func (c *Cluster) TryLogin(ctx context.Context) error {
	conn, err := c.maintenance().Connect(ctx)
	if err == nil {
		Disconnect(ctx, conn)
	}
	return err
}
