package cluster

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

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

const (
	// The values of datconnlimit that are not a number of connections.
	noConnectionLimit = -1
	halfDropped       = -2

	recloseTimeout = 10 * time.Second
)

// grantSource is a database in which another project has granted something to a project's roles.
type grantSource struct {
	OID             uint32
	Name            string
	Open            bool
	ConnectionLimit int32
}

// revokeForeignGrants removes what other projects granted to the roles, which would
// otherwise keep them from being dropped. A database in which the roles own
// something is left alone, so that no data is lost there.
func (c *Cluster) revokeForeignGrants(ctx context.Context, conn *pgx.Conn, b blockers, roles []string) error {
	rows, _ := conn.Query(ctx, `
		SELECT d.oid, d.datname, d.datallowconn, d.datconnlimit FROM pg_shdepend s JOIN pg_database d ON d.oid = s.dbid
		WHERE s.refclassid = 'pg_authid'::regclass AND pg_get_userbyid(s.refobjid) = ANY($1)
		GROUP BY 1, 2, 3, 4 HAVING NOT bool_or(s.deptype = 'o')`, roles)
	sources, err := pgx.CollectRows(rows, pgx.RowToStructByPos[grantSource])
	if err != nil {
		return err
	}
	for _, g := range sources {
		if err := c.revokeIn(ctx, conn, g, b, roles); err != nil {
			return fmt.Errorf("revoke privileges in %q: %w", g.Name, err)
		}
	}
	return nil
}

func (c *Cluster) revokeIn(ctx context.Context, conn *pgx.Conn, g grantSource, b blockers, roles []string) error {
	if g.ConnectionLimit == halfDropped { // No one can enter it again, and only finishing the drop frees the roles.
		return dropScratch(ctx, conn, g.OID, g.Name)
	}
	inside, err := c.enter(ctx, conn, g)
	if inside != nil {
		defer Disconnect(ctx, inside)
	}
	if err != nil {
		return err
	}
	return c.despite(ctx, b, inside, func() error {
		_, err := inside.Exec(ctx, "DROP OWNED BY "+quoteList(roles))
		return err
	})
}

// enter opens a database that its owner has closed, for just as long as a login takes.
// If closing it again fails, there is both a connection and an error.
func (c *Cluster) enter(ctx context.Context, conn *pgx.Conn, g grantSource) (inside *pgx.Conn, err error) {
	admit := func(ctx context.Context, open bool, limit int32) error {
		return alterDatabase(ctx, conn, g.OID, fmt.Sprintf("ALLOW_CONNECTIONS %t CONNECTION LIMIT %d", open, limit),
			fmt.Sprintf("datallowconn = %t AND datconnlimit = %d", open, limit))
	}
	// No connection limit binds a superuser.
	if !g.Open || !c.superuser && g.ConnectionLimit != noConnectionLimit {
		if err := admit(ctx, true, noConnectionLimit); err != nil {
			return nil, err
		}
		defer func() {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), recloseTimeout)
			defer cancel()
			err = errors.Join(err, admit(ctx, g.Open, g.ConnectionLimit))
		}()
	}
	return c.Admin(g.Name).Connect(ctx)
}

func (p Project) databasePrivilegesSQL(database string) string {
	return fmt.Sprintf(`
		REVOKE ALL ON DATABASE %[1]s FROM PUBLIC;
		GRANT CONNECT, CREATE, TEMPORARY ON DATABASE %[1]s TO %[2]s;
		GRANT CONNECT, TEMPORARY ON DATABASE %[1]s TO %[3]s;
		GRANT CONNECT ON DATABASE %[1]s TO %[4]s;`,
		Quote(database), Quote(p.Owner.Name), Quote(p.ReadWrite.Name), Quote(p.ReadOnly.Name))
}

// OwnPublicSchemaSQL hands schema public to the owner role. The admin runs it.
func (p Project) OwnPublicSchemaSQL() string {
	return "ALTER SCHEMA public OWNER TO " + Quote(p.Owner.Name) + ";"
}

// defaultPrivilegesSQL names no schema, so that the privileges cover every
// schema and outlive DROP SCHEMA public.
func (p Project) defaultPrivilegesSQL() string {
	return fmt.Sprintf(`
		ALTER DEFAULT PRIVILEGES FOR ROLE %[1]s GRANT USAGE ON SCHEMAS TO %[2]s, %[3]s;
		ALTER DEFAULT PRIVILEGES FOR ROLE %[1]s GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO %[2]s;
		ALTER DEFAULT PRIVILEGES FOR ROLE %[1]s GRANT SELECT ON TABLES TO %[3]s;
		ALTER DEFAULT PRIVILEGES FOR ROLE %[1]s GRANT USAGE, SELECT ON SEQUENCES TO %[2]s;
		ALTER DEFAULT PRIVILEGES FOR ROLE %[1]s GRANT SELECT ON SEQUENCES TO %[3]s;`,
		Quote(p.Owner.Name), Quote(p.ReadWrite.Name), Quote(p.ReadOnly.Name))
}

func (p Project) publicUsageSQL() string {
	return "GRANT USAGE ON SCHEMA public TO " + Quote(p.ReadWrite.Name) + ", " + Quote(p.ReadOnly.Name) + ";"
}

// ReinstateDefaultPrivileges gives the owner role its default privileges in the
// database of admin if it has none at all, as after DROP OWNED. Ones that the
// owner has narrowed stay as they are. If rw and ro both have schema public only through PUBLIC, they get it themselves.
func (p Project) ReinstateDefaultPrivileges(ctx context.Context, admin *pgx.Conn) error {
	var present, borrowed bool
	err := admin.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM pg_default_acl WHERE defaclnamespace = 0 AND pg_get_userbyid(defaclrole) = $1),
		       coalesce(bool_or(grantee = 0) AND NOT bool_or(pg_get_userbyid(grantee) IN ($2, $3)), false)
		FROM pg_namespace, aclexplode(nullif(nspacl, '{}')) WHERE nspname = 'public' AND pg_get_userbyid(nspowner) = $1 AND privilege_type = 'USAGE'`,
		p.Owner.Name, p.ReadWrite.Name, p.ReadOnly.Name).Scan(&present, &borrowed)
	if err == nil && borrowed {
		_, err = admin.Exec(ctx, p.publicUsageSQL())
	}
	if err == nil && !present {
		_, err = admin.Exec(ctx, p.defaultPrivilegesSQL())
	}
	if err != nil {
		return fmt.Errorf("reinstate default privileges: %w", err)
	}
	return nil
}
