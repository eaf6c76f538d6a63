package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pulse"
)

const (
	// writersTimeout bounds the wait for transactions that may have created a function.
	writersTimeout = 5 * time.Second
	writersPoll    = 20 * time.Millisecond
)

// Extension is an installed extension.
type Extension struct{ Name, Schema, Version string }

// InstallExtension installs an extension in a branch as the admin, or returns it as it is if the branch has it.
// Without a schema it goes to its own, or else to public. The caller decides which extensions a tenant may have.
func (c *Cluster) InstallExtension(ctx context.Context, p Project, d Database, name, schema string) (x Extension, err error) {
	if err := checkNames(name, cmp.Or(schema, "public")); err != nil {
		return x, fmt.Errorf("extension %q was %w: %w", name, ErrRefused, err)
	}
	err = c.withBranchLock(ctx, d, func(lock *pgx.Conn) error {
		at, err := locate(ctx, lock, d)
		if err != nil {
			return err
		}
		conn, err := c.Admin(at.Name).Enter(ctx, at)
		if err != nil {
			return err
		}
		defer Disconnect(ctx, conn)
		if x, err = findExtension(ctx, conn, name); !errors.Is(err, pgx.ErrNoRows) {
			return err
		}
		if err := pgx.BeginFunc(ctx, conn, func(pgx.Tx) error { return c.createExtension(ctx, conn, p, name, schema) }); err != nil {
			return err
		}
		x, err = findExtension(ctx, conn, name)
		return err
	})
	switch {
	case isRefusal(err):
		return x, fmt.Errorf("extension %q was %w: %w", name, ErrRefused, err)
	case err != nil:
		return x, fmt.Errorf("install extension %q: %w", name, err)
	}
	return x, nil
}

func findExtension(ctx context.Context, conn *pgx.Conn, name string) (Extension, error) {
	rows, _ := conn.Query(ctx, `SELECT extname, nspname, extversion FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = $1`, name)
	return pgx.CollectOneRow(rows, pgx.RowToStructByPos[Extension])
}

// createExtension keeps the tenant's functions and operators from the extension's script, which runs with the admin's
// rights and finds names in its schema and in those of the extensions that it requires. So the script
// runs in a new schema that nobody else sees, if the extension can be moved from there.
func (c *Cluster) createExtension(ctx context.Context, conn *pgx.Conn, p Project, name, schema string) error {
	if err := checkPreloaded(ctx, conn, name); err != nil {
		return err
	}
	var relocatable bool
	var ownSchema string
	var searched []string
	err := conn.QueryRow(ctx, `
		SELECT v.relocatable, coalesce(v.schema, ''), ARRAY(
			SELECT nspname::text FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = ANY(v.requires))
		FROM pg_available_extensions a JOIN pg_available_extension_versions v ON v.name = a.name AND v.version = a.default_version
		WHERE a.name = $1`, name).Scan(&relocatable, &ownSchema, &searched)
	if errors.Is(err, pgx.ErrNoRows) {
		return fmt.Errorf("%w: its files are not on the cluster's server, where the operator must install them", ErrRefused)
	} else if err != nil {
		return err
	}
	if name == Cron { // Its objects go to schema cron, and only later versions name this one.
		ownSchema = "pg_catalog"
	}
	schema = cmp.Or(schema, ownSchema, "public")
	missing, err := queryNames(ctx, conn, `SELECT $1::text EXCEPT SELECT nspname FROM pg_namespace`, schema)
	if err != nil {
		return err
	}
	sql := BeforeExtensionSQL(name)
	if len(missing) > 0 {
		sql += fmt.Sprintf("CREATE SCHEMA %s AUTHORIZATION %s;", Quote(schema), Quote(p.Owner.Name))
	}
	if relocatable && c.superuser { // What another admin installs belongs to a superuser, and it cannot move that.
		sql += fmt.Sprintf("CREATE SCHEMA %[1]s; CREATE EXTENSION %[2]s SCHEMA %[1]s; ALTER EXTENSION %[2]s SET SCHEMA %[3]s; DROP SCHEMA %[1]s",
			"axiomdb_extension_"+randomEnd(), Quote(name), Quote(schema))
	} else {
		sql += fmt.Sprintf("CREATE EXTENSION %s SCHEMA %s", Quote(name), Quote(schema))
		searched = append(searched, schema)
	}
	if searched = slices.DeleteFunc(searched, func(s string) bool { return s == "pg_catalog" }); len(searched) > 0 {
		if err := c.checkFreeOfCode(ctx, conn, p, searched); err != nil {
			return err
		}
	}
	_, err = conn.Exec(ctx, sql+p.AfterExtensionSQL(name))
	return err
}

// checkFreeOfCode refuses schemas that hold a function or an operator of the project's.
func (c *Cluster) checkFreeOfCode(ctx context.Context, conn *pgx.Conn, p Project, schemas []string) error {
	// Any other admin can install only what is written to withstand a tenant.
	if !c.superuser {
		return nil
	}
	if err := freezeCode(ctx, conn); err != nil {
		return err
	}
	code, err := queryNames(ctx, conn, `
		SELECT pg_describe_object(o.tableoid, o.oid, 0)
		FROM (SELECT tableoid, oid, pronamespace, proowner FROM pg_proc WHERE prorettype <> 'trigger'::regtype OR pronargs > 0
		      UNION ALL SELECT tableoid, oid, oprnamespace, oprowner FROM pg_operator) o JOIN pg_namespace n ON n.oid = o.pronamespace
		WHERE n.nspname = ANY($1) AND (pg_get_userbyid(o.proowner) = ANY($2) OR $3 AND o.proowner NOT IN (SELECT oid FROM pg_roles WHERE rolsuper))
		LIMIT 1`, schemas, p.RoleNames(), c.dedicated)
	if err == nil && len(code) > 0 {
		return fmt.Errorf("%w: its script would run as a superuser and could call the project's %q: install it, and the extensions that it requires, in a schema without functions and operators of your own",
			ErrRefused, code[0])
	}
	return err
}

// freezeCode keeps functions, operators and schemas as they are until the transaction ends. A catalog's
// lock is not held until its writer commits, so the transactions that have written anything must end too.
func freezeCode(ctx context.Context, conn *pgx.Conn) error {
	if _, err := conn.Exec(ctx, `LOCK pg_proc, pg_operator, pg_namespace IN SHARE ROW EXCLUSIVE MODE`); err != nil {
		return err
	}
	const writers = `SELECT backend_xid::text FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid() AND backend_xid IS NOT NULL`
	open, err := queryNames(ctx, conn, writers)
	for deadline := time.Now().Add(writersTimeout); err == nil && len(open) > 0; {
		if time.Now().After(deadline) {
			return fmt.Errorf("a transaction of the branch has been open for over %s: try again when it has ended", writersTimeout)
		}
		if err := pulse.Sleep(ctx, writersPoll); err != nil {
			return err
		}
		open, err = queryNames(ctx, conn, `SELECT transactionid::text FROM pg_locks WHERE granted AND transactionid::text = ANY($1)`, open)
	}
	return err
}
