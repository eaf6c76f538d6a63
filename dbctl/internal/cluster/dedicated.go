package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/pgurl"
)

// This file is for a server that has one branch and whose admin is a superuser.

// OpenDedicated is Open for a server that the host has made itself, and so need not check. It does not connect yet.
func OpenDedicated(ctx context.Context, superuserURL string, tools pgtools.Tools) (*Cluster, error) {
	c, err := newCluster(ctx, new(pgurl.Parser), superuserURL)
	if err != nil {
		return nil, err
	}
	c.opened.Primary = Primary{Host: c.anyHost.hosts()[0], Major: tools.Major}
	c.address, c.tools, c.major, c.superuser, c.limitsTempFiles = c.anyHost.only(c.opened.Primary.Host), tools, tools.Major, true, true
	c.dedicated = true
	return c, c.openPool(ctx)
}

// hasClients leaves out the platform's own sessions, and counts a scheduled job that is running.
const hasClients = `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE usename <> current_user)`

// HasClients reports whether any role but the admin has a session.
func (c *Cluster) HasClients(ctx context.Context) (has bool, err error) {
	err = c.pool.QueryRow(ctx, hasClients).Scan(&has)
	return has, err
}

// IfVacant runs stop if the server has no clients, and lets no login finish meanwhile. So stop interrupts no statement.
func (c *Cluster) IfVacant(ctx context.Context, stop func()) (vacant bool, err error) {
	// Each login reads this catalog, and holds a lock on its database from before that until it shows as a session.
	tx, err := c.pool.BeginTx(ctx, pgx.TxOptions{BeginQuery: "BEGIN;" + briefLockTimeout + "LOCK pg_db_role_setting"})
	if err != nil {
		return false, err
	}
	defer tx.Rollback(context.WithoutCancel(ctx))
	for _, sql := range []string{`SELECT EXISTS (SELECT FROM pg_locks WHERE classid = 'pg_database'::regclass)`, hasClients} {
		var found bool
		if err := tx.QueryRow(ctx, sql).Scan(&found); err != nil || found {
			return false, err
		}
	}
	stop()
	return true, nil
}

// ShowStatistics lets the owner role see the statements of all roles.
func (c *Cluster) ShowStatistics(ctx context.Context, p Project) error {
	_, err := c.pool.Exec(ctx, "GRANT pg_read_all_stats TO "+Quote(p.Owner.Name))
	return err
}

// Retire marks the branch's database as what a job has retired, if it is not yet.
func (c *Cluster) Retire(ctx context.Context, r Retired) error {
	at, err := c.Locate(ctx, Database{BranchID: r.BranchID})
	if errors.Is(err, ErrNoDatabase) {
		return nil
	}
	if err == nil {
		_, err = c.pool.Exec(ctx, "COMMENT ON DATABASE "+Quote(at.Name)+" IS "+Literal(r.marker()))
	}
	return err
}

// Adopted describes a clone after Adopt.
type Adopted struct {
	Warnings    []string
	HasUnlogged bool     // tables or sequences
	Preloaded   []string // its extensions that need preloading
}

// Adopt makes a clone of the server of source into that of target, and takes from it what was the source's alone.
// No client may have reached it, and it must run without workers for logical replication.
// A branch that gets its own earlier content back keeps its publications and scheduled jobs.
func (c *Cluster) Adopt(ctx context.Context, p Project, source, target Database, settings map[string]string) (a Adopted, err error) {
	if err := checkNames(target.Name); err != nil {
		return a, err
	}
	at, err := c.Locate(ctx, source)
	if err != nil {
		return a, err
	}
	if a.Warnings, err = c.cutTies(ctx, at); err != nil {
		return a, fmt.Errorf("detach the clone from its source: %w", err)
	}
	err = pgx.BeginFunc(ctx, c.pool, func(tx pgx.Tx) error {
		name := Quote(target.Name)
		// The disk guard may have closed the source.
		sql := fmt.Sprintf("COMMENT ON DATABASE %[1]s IS %[2]s; ALTER DATABASE %[1]s CONNECTION LIMIT -1;", name, Literal(target.marker()))
		if at.Name != target.Name {
			sql = "ALTER DATABASE " + Quote(at.Name) + " RENAME TO " + name + ";" + sql
		}
		sql += "ALTER ROLE " + Quote(p.Owner.Name) + " CREATEDB;" // The source may have had too many scratch databases.
		for _, role := range p.roles() {                          // Whoever has changed one in the source knows it.
			sql += "ALTER ROLE " + Quote(role.Name) + " " + passwordClause(role) + ";"
		}
		if _, err := tx.Exec(ctx, sql); err != nil {
			return err
		}
		for _, setting := range slices.Sorted(maps.Keys(settings)) {
			if err := changeSetting(ctx, tx.Conn(), "DATABASE "+name, setting, new(settings[setting])); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return a, fmt.Errorf("name the clone %s: %w", target.Name, err)
	}
	conn, err := c.WithoutTriggers(target.Name).Connect(ctx)
	if err != nil {
		return a, err
	}
	defer Disconnect(ctx, conn)
	var publications, extensions []string
	err = conn.QueryRow(ctx, `
		SELECT ARRAY(SELECT pubname::text FROM pg_publication ORDER BY 1), ARRAY(SELECT extname::text FROM pg_extension),
		       EXISTS (SELECT FROM pg_class WHERE relpersistence = 'u')`).Scan(&publications, &extensions, &a.HasUnlogged)
	isAnother := source.BranchID != target.BranchID
	if !isAnother {
		publications = nil
	}
	if err == nil && len(publications) > 0 {
		_, err = conn.Exec(ctx, "DROP PUBLICATION "+quoteList(publications))
	}
	if err != nil {
		return a, fmt.Errorf("drop the clone's publications: %w", err)
	}
	for _, name := range publications {
		a.Warnings = append(a.Warnings, fmt.Sprintf("publication %q was left out: %s", name, noReplication))
	}
	if a.Preloaded = NeedingPreload(extensions); slices.Contains(extensions, Cron) {
		paused, err := TakeOverJobs(ctx, conn, isAnother, at.Name)
		if err != nil {
			return a, err
		}
		a.Warnings = append(a.Warnings, paused...)
	}
	return a, p.ReinstateDefaultPrivileges(ctx, conn)
}

const noReplication = "a branch takes no part in its source's replication"

// WithoutTriggers keeps event triggers from running a tenant's functions as the admin.
func (c *Cluster) WithoutTriggers(database string) Login {
	return c.Admin(database).With(map[string]string{"session_replication_role": "replica"})
}

// cutTies ends the clone's prepared transactions and subscriptions, and drops its scratch databases.
func (c *Cluster) cutTies(ctx context.Context, branch Location) (warnings []string, err error) {
	type tie struct {
		Kind, Name, Database string
	}
	rows, _ := c.pool.Query(ctx, `
		SELECT 'prepared transaction', gid, database::text FROM pg_prepared_xacts UNION ALL
		SELECT 'subscription', subname, datname FROM pg_subscription JOIN pg_database d ON d.oid = subdbid ORDER BY 1, 2`)
	ties, err := pgx.CollectRows(rows, pgx.RowToStructByPos[tie])
	if err != nil {
		return nil, err
	}
	for _, t := range ties {
		sql, reason := "ROLLBACK PREPARED "+Literal(t.Name), "it had not committed"
		if t.Kind == "subscription" { // Without its slot's name, the drop does not call the publisher.
			sql = fmt.Sprintf("ALTER SUBSCRIPTION %[1]s DISABLE; ALTER SUBSCRIPTION %[1]s SET (slot_name = NONE); DELETE FROM pg_subscription_rel "+
				"WHERE srsubid IN (SELECT oid FROM pg_subscription WHERE subname = %[2]s); DROP SUBSCRIPTION %[1]s", Quote(t.Name), Literal(t.Name))
			reason = noReplication
		}
		if err := c.WithoutTriggers(t.Database).Exec(ctx, sql); err != nil {
			return nil, err
		}
		if t.Database == branch.Name {
			warnings = append(warnings, fmt.Sprintf("%s %q was left out: %s", t.Kind, t.Name, reason))
		}
	}
	rows, _ = c.pool.Query(ctx, `SELECT oid, datname FROM pg_database WHERE oid <> $1 AND datname NOT IN ('template0', 'template1', current_database())`, branch.OID)
	others, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct {
		OID  uint32
		Name string
	}])
	if err != nil || len(others) == 0 {
		return warnings, err
	}
	conn, err := c.maintenance().Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer Disconnect(ctx, conn)
	for _, other := range others {
		name, err := prepareDrop(ctx, conn, other.OID, other.Name)
		if err == nil {
			err = forceDrop(ctx, conn, name)
		}
		if err != nil {
			return nil, err
		}
	}
	return warnings, nil
}
