package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// The values of datconnlimit that are not a number of connections.
	noConnectionLimit = -1
	halfDropped       = -2

	recloseTimeout = 10 * time.Second
)

// giver is a database in which another project has granted something to a project's roles.
type giver struct {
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
	givers, err := pgx.CollectRows(rows, pgx.RowToStructByPos[giver])
	if err != nil {
		return err
	}
	for _, g := range givers {
		if err := c.revokeIn(ctx, conn, g, b, roles); err != nil {
			return fmt.Errorf("revoke privileges in %q: %w", g.Name, err)
		}
	}
	return nil
}

func (c *Cluster) revokeIn(ctx context.Context, conn *pgx.Conn, g giver, b blockers, roles []string) error {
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
func (c *Cluster) enter(ctx context.Context, conn *pgx.Conn, g giver) (inside *pgx.Conn, err error) {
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

// ReinstateDefaultPrivileges gives the owner role its default privileges in the
// database of admin if it has none at all, as after DROP OWNED. Ones that the
// owner has narrowed stay as they are.
func (p Project) ReinstateDefaultPrivileges(ctx context.Context, admin *pgx.Conn) error {
	var present bool
	err := admin.QueryRow(ctx,
		`SELECT EXISTS (SELECT FROM pg_default_acl WHERE defaclnamespace = 0 AND pg_get_userbyid(defaclrole) = $1)`, p.Owner.Name).Scan(&present)
	if err == nil && !present {
		_, err = admin.Exec(ctx, p.defaultPrivilegesSQL())
	}
	if err != nil {
		return fmt.Errorf("reinstate default privileges: %w", err)
	}
	return nil
}
