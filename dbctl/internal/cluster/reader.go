package cluster

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

const (
	invalidAuthorization = "28000"
	duplicateObject      = "42710"
	undefinedObject      = "42704"
	tooManyConnections   = "53300"
)

// Reader is the role that dumps the project's databases. It is a member of the owner role and has no rights beyond
// the project, so it is safe if a dump is made to run a tenant's code. Unlike the owner role's, its sessions
// cannot be ended or set up by the project's clients, and no gateway logs in as it.
func (p Project) Reader() Role {
	mac := hmac.New(sha256.New, []byte(p.Owner.Password))
	mac.Write([]byte("reader"))
	return Role{Name: "axiomdb_reader_" + p.ID, Password: hex.EncodeToString(mac.Sum(nil))}
}

// As returns a login to the same database and with the same tag, as another role.
func (l Login) As(role Role) Login {
	l.role = role
	return l
}

// PrepareReader creates or mends the project's reader, and lets it into the database.
// It reports false if the admin may not do that, or if the cluster does not admit the role.
func (c *Cluster) PrepareReader(ctx context.Context, p Project, database string) (admitted bool, err error) {
	if err = c.makeReader(ctx, p, false); err == nil && c.dedicated {
		err = c.joinAddedRoles(ctx, p)
	}
	login := c.Admin(database).As(p.Reader())
	if err == nil {
		err = login.try(ctx)
	}
	if HasCode(err, invalidPassword) {
		if err = c.makeReader(ctx, p, true); err == nil {
			err = login.try(ctx)
		}
	}
	if HasCode(err, insufficientPrivilege) { // The owner role is shut out of a retired database.
		if _, err = c.pool.Exec(ctx, "GRANT CONNECT ON DATABASE "+Quote(database)+" TO "+Quote(p.Reader().Name)); err == nil {
			err = login.try(ctx)
		}
	}
	switch {
	case HasCode(err, undefinedDatabase):
		return false, ErrMoved
	case err != nil && !HasCode(err, invalidAuthorization, invalidPassword, insufficientPrivilege, tooManyConnections, undefinedObject):
		return false, fmt.Errorf("prepare role %s: %w", p.Reader().Name, err)
	}
	return err == nil, nil
}

// joinAddedRoles lets the reader read what belongs to added roles, but for those that can do more than the project may.
func (c *Cluster) joinAddedRoles(ctx context.Context, p Project) error {
	reader := p.Reader().Name
	roles, err := queryNames(ctx, c.pool, `SELECT rolname FROM pg_roles r WHERE `+isAdded+` AND NOT (rolreplication OR `+isPrivileged+`)
		AND NOT pg_has_role($2::name, r.oid, 'USAGE') AND EXISTS (SELECT FROM pg_shdepend WHERE refobjid = r.oid AND deptype = 'o')`, p.builtIn(), reader)
	if err != nil || len(roles) == 0 {
		return err
	}
	return c.changeRoles(ctx, p, func(_, _ []string) (sql string, _ error) {
		for _, role := range roles {
			sql += c.membershipSQL(p, Membership{Role: role, Member: reader, Inherit: true})
		}
		return sql, nil
	})
}

// ConnectAsReplica logs in as the project's reader, in a session that fires no ordinary trigger and checks no foreign key.
// It is for a server that no client can reach yet.
func (c *Cluster) ConnectAsReplica(ctx context.Context, p Project, database string) (*pgx.Conn, error) {
	if err := c.makeReader(ctx, p, true); err != nil {
		return nil, err
	}
	alter := "ALTER ROLE " + Quote(p.Reader().Name)
	if _, err := c.pool.Exec(ctx, alter+" SET session_replication_role = replica"); err != nil {
		return nil, err
	}
	conn, err := c.Admin(database).As(p.Reader()).Connect(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := c.pool.Exec(ctx, alter+" RESET session_replication_role"); err != nil {
		Disconnect(ctx, conn)
		return nil, err
	}
	return conn, nil
}

func (l Login) try(ctx context.Context) error {
	conn, err := l.Connect(ctx)
	if err == nil {
		Disconnect(ctx, conn)
	}
	return err
}

// makeReader does nothing to a role that is as it should be, unless its password is to be reset.
func (c *Cluster) makeReader(ctx context.Context, p Project, reset bool) error {
	reader := p.Reader()
	var exists, ours, complete, bypasses bool
	// Before version 16 only a superuser can pass BYPASSRLS on.
	err := c.pool.QueryRow(ctx, `
		SELECT r.oid IS NOT NULL, coalesce(shobj_description(r.oid, 'pg_authid') = $2, false),
		       coalesce(r.rolcanlogin AND r.rolbypassrls >= a.bypasses AND pg_has_role(r.oid, (SELECT oid FROM pg_roles WHERE rolname = $3), 'USAGE'), false), a.bypasses
		FROM (SELECT rolsuper OR rolbypassrls AND $4 FROM pg_roles WHERE rolname = current_user) a (bypasses) LEFT JOIN pg_roles r ON r.rolname = $1`,
		reader.Name, p.marker(), p.Owner.Name, c.major >= adminOptionMajor).Scan(&exists, &ours, &complete, &bypasses)
	switch {
	case err != nil, ours && complete && !reset:
		return err
	case exists && !ours:
		return ErrNameTaken
	}
	name := Quote(reader.Name)
	var sql strings.Builder
	if !exists {
		fmt.Fprintf(&sql, "CREATE ROLE %[1]s; COMMENT ON ROLE %[1]s IS %[2]s;", name, Literal(p.marker()))
	}
	fmt.Fprintf(&sql, "ALTER ROLE %[1]s LOGIN %[2]s; GRANT %[3]s TO %[1]s;", name, passwordClause(reader), Quote(p.Owner.Name))
	if bypasses {
		fmt.Fprintf(&sql, "ALTER ROLE %s BYPASSRLS;", name)
	}
	sql.WriteString(c.joinRolesSQL(reader.Name, reader.Name))
	err = c.changeRoles(ctx, p, func(ours, _ []string) (string, error) {
		if !slices.Contains(ours, p.Owner.Name) {
			return "", fmt.Errorf("project %s has no roles in the cluster", p.ID)
		}
		return sql.String(), nil
	})
	if HasCode(err, duplicateObject) { // Another copy has just made it.
		return nil
	}
	return err
}
