package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/limits"
	"axiomdb/internal/secrets"
)

// RoleNames lists the project's roles, strongest first.
func (p Project) RoleNames() []string {
	return []string{p.Owner.Name, p.ReadWrite.Name, p.ReadOnly.Name}
}

// AllRoleNames is RoleNames with the added roles.
func (p Project) AllRoleNames() []string { return append(p.RoleNames(), p.Added...) }

func (p Project) roles() []Role { return []Role{p.Owner, p.ReadWrite, p.ReadOnly} }

const projectMarkerPrefix = "AxiomDB project "

// marker is the comment on the project's roles. Writing one takes CREATEROLE.
func (p Project) marker() string { return projectMarkerPrefix + p.ID }

// HasRoles reports whether all three roles exist and are the project's.
func (c *Cluster) HasRoles(ctx context.Context, p Project) (has bool, err error) {
	err = c.pool.QueryRow(ctx, `SELECT count(*) = 3 FROM pg_roles WHERE rolname = ANY($1) AND shobj_description(oid, 'pg_authid') = $2`,
		p.RoleNames(), p.marker()).Scan(&has)
	return has, err
}

// CreateRoles creates all three roles or none. Roles that are already this
// project's get their passwords and memberships back.
func (c *Cluster) CreateRoles(ctx context.Context, p Project) error {
	err := c.changeRoles(ctx, p, func(ours, foreign []string) (string, error) {
		if len(foreign) > 0 {
			return "", fmt.Errorf("role %s: %w", foreign[0], ErrNameTaken)
		}
		return c.createRolesSQL(p, ours), nil
	})
	if HasCode(err, uniqueViolation) { // Someone created the role while we did.
		err = ErrNameTaken
	}
	if err != nil {
		return fmt.Errorf("create roles of %s: %w", p.ID, err)
	}
	return nil
}

func (c *Cluster) createRolesSQL(p Project, existing []string) string {
	var sql strings.Builder
	for _, role := range p.roles() {
		if !slices.Contains(existing, role.Name) {
			fmt.Fprintf(&sql, "CREATE ROLE %[1]s; COMMENT ON ROLE %[1]s IS %[2]s;", Quote(role.Name), Literal(p.marker()))
			// Until the first sample applies the project's policy.
			sql.WriteString(c.limitTempFilesSQL(limits.Defaults().TempFileLimitMiB, role.Name))
		}
		fmt.Fprintf(&sql, "ALTER ROLE %s LOGIN %s;", Quote(role.Name), passwordClause(role))
	}
	// The owner must be able to read what the other two create, such as large objects, or no dump works.
	fmt.Fprintf(&sql, "ALTER ROLE %[1]s CREATEDB; GRANT %[2]s, %[3]s TO %[1]s;",
		Quote(p.Owner.Name), Quote(p.ReadWrite.Name), Quote(p.ReadOnly.Name))
	return sql.String() + c.joinRolesSQL(p.Owner.Name, p.RoleNames()...)
}

// ResetPasswords undoes a tenant's ALTER ROLE ... PASSWORD.
func (c *Cluster) ResetPasswords(ctx context.Context, p Project) error {
	err := c.changeRoles(ctx, p, func(ours, _ []string) (string, error) {
		var sql strings.Builder
		for _, role := range p.roles() {
			if !slices.Contains(ours, role.Name) {
				return "", fmt.Errorf("the project has no role %s in the cluster", role.Name)
			}
			fmt.Fprintf(&sql, "ALTER ROLE %s %s;", Quote(role.Name), passwordClause(role))
		}
		return sql.String(), nil
	})
	if err != nil {
		return fmt.Errorf("reset passwords of %s: %w", p.ID, err)
	}
	return nil
}

func passwordClause(role Role) string {
	return "PASSWORD " + Literal(secrets.PostgresSecret(role.Password))
}

// rolePlan derives statements from which of the project's role names exist.
type rolePlan func(ours, foreign []string) (string, error)

// changeRoles runs a plan in one transaction. A tenant's open transaction can hold a
// role's row, so a longer wait leaves the pool, which all projects share, and ends that session.
func (c *Cluster) changeRoles(ctx context.Context, p Project, plan rolePlan) error {
	if err := checkNames(p.RoleNames()...); err != nil {
		return err
	}
	err := c.pool.AcquireFunc(ctx, func(pooled *pgxpool.Conn) error {
		return applyRolePlan(ctx, pooled.Conn(), briefLockTimeout, p, plan)
	})
	if !HasCode(err, lockNotAvailable) {
		return err
	}
	conn, err := c.maintenance().Connect(ctx)
	if err != nil {
		return err
	}
	defer Disconnect(ctx, conn)
	return c.despite(ctx, blockers{project: p}, conn, func() error { return applyRolePlan(ctx, conn, "", p, plan) })
}

func applyRolePlan(ctx context.Context, conn *pgx.Conn, settings string, p Project, plan rolePlan) error {
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{BeginQuery: "BEGIN;" + settings}, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock($1)`, lockKey("roles", p.Owner.Name)); err != nil {
			return err
		}
		var ours, foreign []string
		err := tx.QueryRow(ctx, `
			SELECT array_agg(rolname::text) FILTER (WHERE marked), array_agg(rolname::text) FILTER (WHERE marked IS NOT TRUE)
			FROM (SELECT rolname, shobj_description(oid, 'pg_authid') = $2 AS marked FROM pg_roles WHERE rolname = ANY($1)) r`,
			p.builtIn(), p.marker()).Scan(&ours, &foreign)
		if err != nil {
			return err
		}
		sql, err := plan(ours, foreign)
		if err != nil || sql == "" {
			return err
		}
		_, err = tx.Exec(ctx, sql)
		return err
	})
}

// Allowance is how much of the cluster's disk a project's roles may take outside its branches.
type Allowance struct {
	ScratchDatabases int
	TempFileMiB      int
}

// Enforce makes the project's roles match the allowance, where the survey shows that they do not.
func (c *Cluster) Enforce(ctx context.Context, p Project, s *Survey, a Allowance) error {
	var statements []string
	if may := len(s.Scratch) <= a.ScratchDatabases; may != s.mayCreateDatabases {
		option := "NOCREATEDB"
		if may {
			option = "CREATEDB"
		}
		statements = append(statements, "ALTER ROLE "+Quote(p.Owner.Name)+" "+option)
	}
	for _, name := range s.addedCreators {
		if len(s.Scratch) > a.ScratchDatabases {
			statements = append(statements, "ALTER ROLE "+Quote(name)+" NOCREATEDB")
		}
	}
	differs := func(limit string) bool { return limit != tempFileLimit(a.TempFileMiB) }
	if c.limitsTempFiles && slices.ContainsFunc(s.tempFileLimits, differs) {
		statements = append(statements, c.limitTempFilesSQL(a.TempFileMiB, append(p.RoleNames(), s.addedLogins...)...))
	}
	// One transaction each, so that a tenant who holds up one does not escape the other.
	var failures []error
	for _, sql := range statements {
		failures = append(failures, c.changeRoles(ctx, p, func(_, foreign []string) (string, error) {
			if len(foreign) > 0 {
				return "", fmt.Errorf("role %s: %w", foreign[0], ErrNameTaken)
			}
			return sql, nil
		}))
	}
	if err := errors.Join(failures...); err != nil {
		return fmt.Errorf("limit roles of %s: %w", p.ID, err)
	}
	return nil
}

// limitTempFilesSQL stores a setting that a tenant can neither change nor reset, even with RESET ALL.
func (c *Cluster) limitTempFilesSQL(mebibytes int, roles ...string) (sql string) {
	if !c.limitsTempFiles {
		return ""
	}
	for _, role := range roles {
		sql += "ALTER ROLE " + Quote(role) + " SET temp_file_limit = " + Literal(tempFileLimit(mebibytes)) + ";"
	}
	return sql
}

func tempFileLimit(mebibytes int) string { return strconv.Itoa(mebibytes) + "MB" }
