package cluster

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
)

// DropRoles drops the project's roles, with their sessions, the databases they created, the
// project's retired ones and the privileges that others gave them. It changes nothing while one
// of the project's branches exists, and never touches a role that is not the project's.
func (c *Cluster) DropRoles(ctx context.Context, p Project) error {
	err := c.withOwnRoles(ctx, p, func(conn *pgx.Conn, roles []string) error {
		b := blockers{project: p, strangers: true}
		return c.despite(ctx, b, conn, func() error { return c.dropRoles(ctx, conn, b, roles) })
	})
	if err != nil {
		return fmt.Errorf("drop roles of %s: %w", p.ID, err)
	}
	return nil
}

// withOwnRoles runs work with those of the project's roles that exist, if any do. It holds
// a lock meanwhile, so that no name of a role or of its databases passes to someone else.
func (c *Cluster) withOwnRoles(ctx context.Context, p Project, work func(conn *pgx.Conn, roles []string) error) error {
	return c.maintenance().withLock(ctx, "roles", p.ID, func(conn *pgx.Conn) error {
		roles, err := queryNames(ctx, conn,
			`SELECT rolname FROM pg_roles WHERE rolname = ANY($1) AND shobj_description(oid, 'pg_authid') = $2`,
			append(p.RoleNames(), p.Reader().Name), p.marker())
		if err != nil || len(roles) == 0 {
			return err
		}
		return work(conn, roles)
	})
}

func (c *Cluster) dropRoles(ctx context.Context, conn *pgx.Conn, b blockers, roles []string) error {
	branches, err := queryNames(ctx, conn, `
		SELECT DISTINCT d.datname FROM `+platformDatabases+` d, aclexplode(d.datacl) acl
		WHERE pg_get_userbyid(acl.grantee) = ANY($1) AND starts_with(d.marker, $2)`, roles, branchMarkerPrefix)
	if err != nil {
		return err
	}
	if len(branches) > 0 {
		return fmt.Errorf("database %s must be dropped first", branches[0])
	}
	if err := lockOut(ctx, conn, roles); err != nil {
		return err
	}
	if err := dropOwnedDatabases(ctx, conn, roles, nil); err != nil {
		return err
	}
	if err := dropRetired(ctx, conn, func(r Retired) bool { return r.ProjectID == b.project.ID }); err != nil {
		return err
	}
	if err := c.endTrialsOf(ctx, conn, b.project); err != nil {
		return err
	}
	if err := c.revokeForeignGrants(ctx, conn, b, roles); err != nil {
		return err
	}
	return applyRolePlan(ctx, conn, "", b.project, func(ours, _ []string) (string, error) {
		if len(ours) == 0 {
			return "", nil
		}
		return fmt.Sprintf("DROP OWNED BY %[1]s; DROP ROLE %[1]s", quoteList(ours)), nil
	})
}

func lockOut(ctx context.Context, conn *pgx.Conn, roles []string) error {
	var sql strings.Builder
	for _, role := range roles {
		fmt.Fprintf(&sql, "ALTER ROLE %s NOLOGIN;", Quote(role))
	}
	if _, err := conn.Exec(ctx, sql.String()); err != nil {
		return err
	}
	return endSessions(ctx, conn, "usename = ANY($1)", roles)
}

// DropOwnedDatabases drops the databases with these oids, passing over any that the project's roles do not own.
func (c *Cluster) DropOwnedDatabases(ctx context.Context, p Project, oids []int64) error {
	if len(oids) == 0 {
		return nil
	}
	err := c.withOwnRoles(ctx, p, func(conn *pgx.Conn, roles []string) error {
		return c.despite(ctx, blockers{project: p}, conn, func() error { return dropOwnedDatabases(ctx, conn, roles, oids) })
	})
	if err != nil {
		return fmt.Errorf("drop scratch databases of %s: %w", p.ID, err)
	}
	return nil
}

// dropOwnedDatabases drops all that the roles own if oids is nil.
func dropOwnedDatabases(ctx context.Context, conn *pgx.Conn, roles []string, oids []int64) error {
	rows, _ := conn.Query(ctx, `
		SELECT oid, datname FROM pg_database
		WHERE pg_get_userbyid(datdba) = ANY($1) AND ($2::bigint[] IS NULL OR oid::bigint = ANY($2))`, roles, oids)
	owned, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct {
		OID  uint32
		Name string
	}])
	if err != nil {
		return err
	}
	for _, d := range owned {
		if err := dropScratch(ctx, conn, d.OID, d.Name); err != nil {
			return err
		}
	}
	return nil
}

func dropScratch(ctx context.Context, conn *pgx.Conn, oid uint32, name string) error {
	name, err := prepareDrop(ctx, conn, oid, name)
	if err != nil {
		return err
	}
	return forceDrop(ctx, conn, name)
}
