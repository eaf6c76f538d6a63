package cluster

import (
	"context"
	"errors"
	"fmt"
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
	Collate, CType              string // of template0, and so of a new main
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
		       (SELECT count(*) FROM pg_stat_activity WHERE datid IS NOT NULL AND usesysid IS NOT NULL),
		       coalesce(min(datcollate), 'C'), coalesce(min(datctype), 'C')
		FROM pg_database WHERE datname = 'template0'`)
	return pgx.CollectOneRow(rows, func(row pgx.CollectableRow) (s Status, err error) {
		s.Primary.Host = at.hosts()[0]
		err = row.Scan(&s.Primary.Timeline, &s.Primary.Major, &s.Version, &s.StartedAt, &s.MaxConnections, &s.Connections, &s.Collate, &s.CType)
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
func (c *Cluster) TryLogin(ctx context.Context) error { return c.maintenance().try(ctx) }

// From this version on, CREATEROLE changes and drops only the roles on which it has ADMIN OPTION. The creator
// of a role gets that option there, but pg_upgrade carries over only what was granted on the older version.
const adminOptionMajor = 16

// withoutAdminOption lists the projects' roles on which the admin lacks the option. It leaves out those of
// another installation, which has another admin. pg_has_role is slow with the option, so it comes last.
const withoutAdminOption = `
	SELECT r.rolname FROM pg_roles r JOIN pg_shdescription c ON c.objoid = r.oid AND c.classoid = 'pg_authid'::regclass
	WHERE CASE WHEN NOT starts_with(c.description, $1) THEN false
	           WHEN r.oid IN (SELECT roleid FROM pg_auth_members WHERE admin_option AND pg_get_userbyid(member) = current_user) THEN false
	           WHEN pg_has_role(r.oid, 'MEMBER') OR r.oid IN (SELECT (aclexplode(datacl)).grantee FROM pg_database WHERE pg_has_role(datdba, 'USAGE'))
	           THEN NOT pg_has_role(r.oid, 'MEMBER WITH ADMIN OPTION') END
	ORDER BY 1`

// joinRolesSQL makes the admin a member of role, which includes the rights of all the new roles.
// Creating a role does not give the right to read its tables or end its sessions.
func (c *Cluster) joinRolesSQL(role string, newRoles ...string) string {
	switch {
	case c.superuser:
		return ""
	case c.major < adminOptionMajor:
		return grantAdminOptionSQL(newRoles, "CURRENT_USER") + ";"
	}
	return "GRANT " + Quote(role) + " TO CURRENT_USER;"
}

func grantAdminOptionSQL(roles []string, admin string) string {
	return "GRANT " + quoteList(roles) + " TO " + admin + " WITH ADMIN OPTION"
}

// takeAdminOption grants the option on the roles of existing projects, while CREATEROLE still may.
func (c *Cluster) takeAdminOption(ctx context.Context) error {
	if c.superuser || c.major >= adminOptionMajor {
		return nil
	}
	err := pgx.BeginFunc(ctx, c.pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock($1)`, lockKey("admin option")); err != nil {
			return err
		}
		roles, err := queryNames(ctx, tx, withoutAdminOption, projectMarkerPrefix)
		if err != nil || len(roles) == 0 {
			return err
		}
		_, err = tx.Exec(ctx, grantAdminOptionSQL(roles, "CURRENT_USER"))
		return err
	})
	if err != nil {
		return fmt.Errorf("take ADMIN OPTION on the projects' roles: %w", err)
	}
	return nil
}

// missingRights says what only a superuser can now give the admin, or nothing.
func (c *Cluster) missingRights(ctx context.Context, db querier) (string, error) {
	if c.superuser || c.major < adminOptionMajor {
		return "", nil
	}
	roles, err := queryNames(ctx, db, withoutAdminOption, projectMarkerPrefix)
	if err != nil || len(roles) == 0 {
		return "", err
	}
	const shown = 3
	advice := grantAdminOptionSQL(roles[:min(len(roles), shown)], Quote(c.address.config.ConnConfig.User))
	if len(roles) > shown {
		advice += ", and likewise for the others"
	}
	return fmt.Sprintf("its admin role lacks ADMIN OPTION on %d of the projects' roles, and cannot change or drop them: as a superuser, run %s",
		len(roles), advice), nil
}
