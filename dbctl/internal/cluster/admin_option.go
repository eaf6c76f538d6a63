package cluster

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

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
