package pgcopy

// A source can hold rows that its constraints would refuse today: a check may read the clock or another
// table, and a trigger can cancel a cascade. A lenient restore loads the rows without
// checks, and leaves each check or foreign key that they then fail NOT VALID.

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

// addConstraint is how pg_dump goes on after the name of a table or a domain.
const addConstraint = "\n    ADD CONSTRAINT "

// check is a check constraint that a table or a domain has of its own, and not only by inheritance.
type check struct {
	Kind, On, Name string // as ALTER takes them
	Definition     string
	Comment        *string
}

func (c check) alter(action string) string {
	return fmt.Sprintf("ALTER %s %s %s CONSTRAINT %s", c.Kind, c.On, action, c.Name)
}

// dropChecks takes parents first, since a child's check can go only once it is no longer inherited.
func (r *restorer) dropChecks(ctx context.Context) error {
	for r.lenient {
		roots, err := query[check](ctx, r.admin, `
			SELECT CASE WHEN contypid = 0 THEN 'TABLE' ELSE 'DOMAIN' END,
			       CASE WHEN contypid = 0 THEN conrelid::regclass::text ELSE contypid::regtype::text END,
			       quote_ident(conname), pg_get_constraintdef(k.oid), obj_description(k.oid, 'pg_constraint')
			FROM pg_constraint k LEFT JOIN pg_class c ON c.oid = conrelid
			WHERE k.oid >= `+firstUserOID+` AND contype = 'c' AND convalidated AND coninhcount = 0 AND NOT EXISTS (
				SELECT FROM pg_depend WHERE deptype = 'e' AND (classid, objid) IN (('pg_class'::regclass, conrelid), ('pg_type'::regclass, contypid)))
			AND c.relkind IS DISTINCT FROM 'f' ORDER BY k.oid`)
		if err != nil || len(roots) == 0 {
			return err
		}
		for _, c := range roots {
			if _, err := r.owner.Exec(ctx, c.alter("DROP")); err != nil {
				return fmt.Errorf("put off constraint %q: %w", c.Name, err)
			}
		}
		r.checks = append(r.checks, roots...)
	}
	return nil
}

// restoreLeniently restores what follows the rows. Checks are validated when
// their functions have indexes to use, and before policies hide rows from them.
func (r *restorer) restoreLeniently(ctx context.Context) error {
	conn, err := r.tenant.Connect(ctx) // The definitions need the search_path that they were read under.
	if err != nil {
		return err
	}
	defer cluster.Disconnect(ctx, conn)
	for _, c := range r.checks {
		sql := c.alter("ADD") + " " + c.Definition + " NOT VALID"
		if c.Comment != nil {
			sql += fmt.Sprintf("; COMMENT ON CONSTRAINT %s ON %s %s IS %s", c.Name, strings.TrimPrefix(c.Kind, "TABLE"), c.On, cluster.Literal(*c.Comment))
		}
		if _, err := conn.Exec(ctx, sql); err != nil {
			return fmt.Errorf("add constraint %q: %w", c.Name, err)
		}
	}
	entries := r.plan.postData
	policies := slices.IndexFunc(entries, func(e entry) bool { return e.is("ROW SECURITY") })
	if policies < 0 {
		policies = len(entries)
	}
	if err := r.restoreConstraints(ctx, entries[:policies]); err != nil {
		return err
	}
	for _, c := range r.checks {
		_, err := conn.Exec(ctx, c.alter("VALIDATE"))
		if refusal := refusalOf(err); refusal != nil {
			r.warnNotValid(c.Name, c.On, refusal.Message)
		} else if err != nil {
			return fmt.Errorf("validate constraint %q: %w", c.Name, err)
		}
	}
	return r.restoreConstraints(ctx, entries[policies:])
}

func (r *restorer) warnNotValid(name, on, reason string) {
	r.warnings.addf("constraint %q of %q is NOT VALID, and holds only for new and changed rows: validating it gave %.200q", name, on, reason)
}

// restoreConstraints restores the entries in their order, and each check or foreign key among them by itself.
func (r *restorer) restoreConstraints(ctx context.Context, entries []entry) error {
	var pending []entry
	spread := make(map[uint32]bool)
	for _, e := range entries {
		if e.is("COMMENT") && e.dependsOnAny(spread) {
			continue
		}
		if !e.is("CHECK CONSTRAINT", "FK CONSTRAINT") {
			pending = append(pending, e)
			continue
		}
		if err := restoreEntries(ctx, r.tenant, r.image.archive, pending); err != nil {
			return err
		}
		pending = nil
		err := r.runScript(ctx, r.tenant, []entry{e}, func(conn *pgx.Conn, sql string) error {
			toPartitions, err := r.addLeniently(ctx, conn, sql)
			spread[e.id] = spread[e.id] || toPartitions
			return err
		})
		if err != nil {
			return fmt.Errorf("restore %q: %w", e.label, err)
		}
	}
	return restoreEntries(ctx, r.tenant, r.image.archive, pending)
}

// addLeniently reports whether the constraint went to a table's partitions in its place.
func (r *restorer) addLeniently(ctx context.Context, conn *pgx.Conn, sql string) (toPartitions bool, err error) {
	err = conn.PgConn().Exec(ctx, sql).Close()
	refusal := refusalOf(err)
	head, constraint, adds := strings.Cut(sql, addConstraint)
	if refusal == nil || !adds {
		return false, err
	}
	on := strings.TrimPrefix(strings.TrimPrefix(strings.TrimPrefix(head, "ALTER DOMAIN "), "ALTER TABLE "), "ONLY ")
	name, _, _ := strings.Cut(constraint, " CHECK ")
	name, _, isKey := strings.Cut(name, " FOREIGN KEY ")
	r.warnNotValid(name, on, refusal.Message)
	err = conn.PgConn().Exec(ctx, sql+" NOT VALID").Close()
	if !isKey || !cluster.HasCode(err, wrongObjectType) {
		return false, err
	}
	r.warnings.addf("constraint %q is on each partition of %q instead, so a new partition lacks it: mend the rows and add it to the table again", name, on)
	return true, r.addToPartitions(ctx, conn, on, constraint)
}

// addToPartitions is needed before PostgreSQL 18, where a partitioned table can have no foreign key that is NOT VALID.
func (r *restorer) addToPartitions(ctx context.Context, conn *pgx.Conn, table, constraint string) error {
	tree, err := query[struct {
		OID  uint32
		Name string
		Leaf bool
	}](ctx, conn, `SELECT relid::oid, relid::text, isleaf FROM pg_partition_tree($1::text::regclass) WHERE isleaf OR level = 0`, table)
	if err != nil {
		return err
	}
	for _, t := range tree {
		key := censusKey{Kind: "constraints"}
		// Unlike conn, the admin's connection has the census's encoding.
		err := r.admin.QueryRow(ctx, `SELECT nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = $1`, t.OID).Scan(&key.Schema)
		if err != nil {
			return err
		}
		if !t.Leaf {
			r.census[key]--
			continue
		}
		r.census[key]++
		if err := conn.PgConn().Exec(ctx, "ALTER TABLE "+t.Name+addConstraint+constraint+" NOT VALID").Close(); err != nil {
			return err
		}
	}
	return nil
}
