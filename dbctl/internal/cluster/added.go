package cluster

// A dedicated server belongs to one project, so every role there is the project's unless it is a superuser or PostgreSQL's own.
// Those beside the three are "added", through the API or by a migration. This file copies them with a branch's content.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/names"
)

// maxAddedRoles bounds what a migration can put into a backup's manifest.
const maxAddedRoles = 1000

// isAdded is a condition on r, a row of pg_roles. $1 is Project.builtIn.
const isAdded = `r.oid >= 16384 AND NOT r.rolsuper AND r.rolname <> ALL($1)`

// isPrivileged is a condition on r too: it has rights that only an operator can have given it.
const isPrivileged = `(r.rolbypassrls OR EXISTS (SELECT FROM pg_roles o WHERE (o.rolsuper OR o.oid < 16384) AND pg_has_role(r.oid, o.oid, 'MEMBER')))`

func (p Project) builtIn() []string { return append(p.RoleNames(), p.Reader().Name) }

// ErrNeedsDedicated means that a cluster cannot hold what a copy would bring.
var ErrNeedsDedicated = errors.New("only a branch with dedicated hosting can have")

// AddedRoles are what a copy takes of them. That is never a login, a password or the right to replicate.
// Backups hold it, so its names in JSON never change.
type AddedRoles struct {
	Roles       []AddedRole  `json:"roles"`
	Memberships []Membership `json:"memberships"`
}

// AddedRole is one role.
type AddedRole struct {
	Name            string `json:"name"`
	Inherits        bool   `json:"inherits"`
	CreatesRoles    bool   `json:"creates_roles"`
	ConnectionLimit int    `json:"connection_limit"`
	Comment         string `json:"comment"`
	// Settings are written name=value.
	Settings []string `json:"settings"`
}

// Membership makes Member a member of Role.
type Membership struct {
	Role    string `json:"role"`
	Member  string `json:"member"`
	Admin   bool   `json:"admin"`
	Inherit bool   `json:"inherit"`
	Set     bool   `json:"set"`
	// ByOwner is set if the owner role has granted it, and so can revoke it. Only version 16 and later tell.
	ByOwner bool `json:"by_owner"`
}

// Names lists the roles.
func (a AddedRoles) Names() (all []string) {
	for _, role := range a.Roles {
		all = append(all, role.Name)
	}
	return all
}

// IsDedicated reports whether the server has one branch.
func (c *Cluster) IsDedicated() bool { return c.dedicated }

// ReadAddedRoles is for a connection to a dedicated server.
func (p Project) ReadAddedRoles(ctx context.Context, admin *pgx.Conn) (a AddedRoles, err error) {
	rows, _ := admin.Query(ctx, `
		SELECT rolname, rolinherit, rolcreaterole AND current_setting('server_version_num')::int >= 160000, rolconnlimit,
		       coalesce(left(shobj_description(oid, 'pg_authid'), 1000), ''),
		       ARRAY(SELECT s FROM unnest(rolconfig) s WHERE NOT starts_with(s, 'temp_file_limit=') AND octet_length(s) <= $2 ORDER BY 1)
		FROM pg_roles r WHERE `+isAdded+` ORDER BY 1 LIMIT $3`, p.builtIn(), maxRoleSettingSize, maxAddedRoles+1)
	if a.Roles, err = pgx.CollectRows(rows, pgx.RowToStructByPos[AddedRole]); err != nil || len(a.Roles) == 0 {
		return AddedRoles{}, err
	}
	if len(a.Roles) > maxAddedRoles {
		return a, fmt.Errorf("it has more than %d roles, which is the most that can be copied: drop some", maxAddedRoles)
	}
	// The columns that version 15 lacks are read through JSON.
	rows, _ = admin.Query(ctx, `
		SELECT pg_get_userbyid(m.roleid), u.rolname, m.admin_option, coalesce((j ->> 'inherit_option')::bool, u.rolinherit),
		       coalesce((j ->> 'set_option')::bool, true), j ? 'set_option' AND pg_get_userbyid(m.grantor) = $3
		FROM pg_auth_members m JOIN pg_roles u ON u.oid = m.member, to_jsonb(m) j
		WHERE pg_get_userbyid(m.roleid) = ANY($1) AND (u.rolname = ANY($1) OR u.rolname = ANY($2))
		ORDER BY 6, 1, 2, 3, 4, 5`, a.Names(), p.RoleNames(), p.Owner.Name)
	a.Memberships, err = pgx.CollectRows(rows, pgx.RowToStructByPos[Membership])
	return a, err
}

// CreateAddedRoles creates those that are missing in a server that no client can reach yet. Until
// FinishAddedRoles the owner role has all their rights, which it needs to restore what belongs to them.
func (c *Cluster) CreateAddedRoles(ctx context.Context, p Project, a AddedRoles) error {
	all := a.Names()
	if len(all) == 0 {
		return nil
	}
	if !c.dedicated {
		return fmt.Errorf("%w the source's further roles, such as %q: choose dedicated hosting, or drop those roles", ErrNeedsDedicated, all[:min(len(all), 5)])
	}
	present, err := queryNames(ctx, c.pool, `SELECT rolname FROM pg_roles r WHERE `+isAdded, p.builtIn())
	if err != nil {
		return err
	}
	var sql strings.Builder
	for _, role := range a.Roles {
		if !slices.Contains(present, role.Name) {
			fmt.Fprintf(&sql, "CREATE ROLE %[1]s %[2]s %[3]s CONNECTION LIMIT %[4]d; COMMENT ON ROLE %[1]s IS %[5]s;", Quote(role.Name),
				attribute("INHERIT", role.Inherits), attribute("CREATEROLE", role.CreatesRoles && c.major >= adminOptionMajor), role.ConnectionLimit, Literal(role.Comment))
		}
		sql.WriteString(c.membershipSQL(p, Membership{Role: role.Name, Member: p.Owner.Name, Inherit: true, Set: true}))
	}
	if _, err := c.pool.Exec(ctx, sql.String()); err != nil {
		return fmt.Errorf("create the source's roles: %w", err)
	}
	return nil
}

// FinishAddedRoles gives them the source's members and settings.
func (c *Cluster) FinishAddedRoles(ctx context.Context, p Project, a AddedRoles) (warnings []string, err error) {
	if len(a.Roles) == 0 {
		return nil, nil
	}
	var sql strings.Builder
	sql.WriteString("REVOKE " + quoteList(a.Names()) + " FROM " + Quote(p.Owner.Name) + " CASCADE;")
	for _, m := range a.Memberships {
		// PostgreSQL accepts only a grantor that holds the option itself.
		m.ByOwner = m.ByOwner && slices.ContainsFunc(a.Memberships, func(o Membership) bool {
			return o.Role == m.Role && o.Member == p.Owner.Name && o.Admin && !o.ByOwner
		})
		sql.WriteString(c.membershipSQL(p, m))
	}
	if _, err := c.pool.Exec(ctx, sql.String()); err != nil {
		return nil, fmt.Errorf("give the source's roles their members: %w", err)
	}
	var settings []RoleSetting
	for _, role := range a.Roles {
		for _, setting := range role.Settings {
			name, value, _ := strings.Cut(setting, "=")
			settings = append(settings, RoleSetting{Role: role.Name, Name: name, Value: &value})
		}
	}
	if len(settings) == 0 {
		return nil, nil
	}
	return c.SetRoleSettings(ctx, settings)
}

// membershipSQL makes the member NOINHERIT before version 16, where a grant cannot say so. The owner role must go on inheriting from rw and ro.
func (c *Cluster) membershipSQL(p Project, m Membership) string {
	sql := "GRANT " + Quote(m.Role) + " TO " + Quote(m.Member)
	if c.major >= adminOptionMajor {
		if sql += fmt.Sprintf(" WITH ADMIN %t, INHERIT %t, SET %t", m.Admin, m.Inherit, m.Set); m.ByOwner {
			sql += " GRANTED BY " + Quote(p.Owner.Name)
		}
		return sql + ";"
	}
	if m.Admin {
		sql += " WITH ADMIN OPTION"
	}
	if !m.Inherit && m.Member != p.Owner.Name {
		sql += "; ALTER ROLE " + Quote(m.Member) + " NOINHERIT"
	}
	return sql + ";"
}

func attribute(name string, has bool) string {
	if has {
		return name
	}
	return "NO" + name
}

// AllowCreateRole lets the owner role of a dedicated server create roles. Before version 16 that would let it join
// pg_execute_server_program. The reader is created first, so that no migration can take its name.
func (c *Cluster) AllowCreateRole(ctx context.Context, p Project) error {
	if c.major < adminOptionMajor {
		return nil
	}
	return c.changeRoles(ctx, p, func(ours, _ []string) (string, error) {
		sql := "ALTER ROLE " + Quote(p.Owner.Name) + " CREATEROLE;"
		if !slices.Contains(ours, p.Reader().Name) {
			sql += fmt.Sprintf("CREATE ROLE %[1]s; COMMENT ON ROLE %[1]s IS %[2]s;", Quote(p.Reader().Name), Literal(p.marker()))
		}
		return sql, nil
	})
}

// UpgradeRoles gives the three roles of a dedicated server from an earlier release what those of a new one have. It needs no catalog.
func (c *Cluster) UpgradeRoles(ctx context.Context, projectID, branchID string) error {
	p := Project{ID: projectID}
	var first string
	if err := c.pool.QueryRow(ctx, `SELECT rolname FROM pg_roles WHERE shobj_description(oid, 'pg_authid') = $1 ORDER BY oid LIMIT 1`, p.marker()).Scan(&first); err != nil {
		return err
	}
	of, _, _ := names.ParseRole(first)
	p.Owner.Name, p.ReadWrite.Name, p.ReadOnly.Name = of.Role(names.Owner), of.Role(names.ReadWrite), of.Role(names.ReadOnly)
	if err := c.AllowCreateRole(ctx, p); err != nil {
		return err
	}
	return c.inBranch(ctx, Database{BranchID: branchID}, func(tx pgx.Tx) error { return p.ReinstateDefaultPrivileges(ctx, tx.Conn()) })
}

// inBranch runs one transaction in a branch's database, in which no event trigger fires.
func (c *Cluster) inBranch(ctx context.Context, d Database, work func(pgx.Tx) error) error {
	at, err := c.Locate(ctx, d)
	if err != nil {
		return err
	}
	conn, err := c.WithoutTriggers(at.Name).Enter(ctx, at)
	if err != nil {
		return err
	}
	defer Disconnect(ctx, conn)
	return pgx.BeginFunc(ctx, conn, work)
}
