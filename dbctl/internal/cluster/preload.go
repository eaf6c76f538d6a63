package cluster

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Cron is the extension whose jobs a copy pauses.
const Cron = "pg_cron"

// Preload describes an extension that works only if its server loads a library at its start.
// One that has jobs belongs in PreloadOf only if a copy pauses them.
type Preload struct {
	Library string
	// HasJobs is set if it works while there are no clients, so that its server must not sleep.
	HasJobs bool
}

// PreloadOf reports false for any other extension.
func PreloadOf(extension string) (Preload, bool) {
	switch extension {
	case Cron:
		return Preload{Library: extension, HasJobs: true}, true
	case "pgaudit", "pg_qualstats", "pg_wait_sampling":
		return Preload{Library: extension}, true
	}
	return Preload{}, false
}

// NeedingPreload returns those of these extensions that PreloadOf knows, sorted.
func NeedingPreload(extensions []string) []string {
	return slices.DeleteFunc(slices.Sorted(slices.Values(extensions)), func(name string) bool {
		_, needs := PreloadOf(name)
		return !needs
	})
}

// preloads returns the known libraries that the server has loaded. known is false if the admin may not read them.
func preloads(ctx context.Context, db querier) (libraries []string, known bool, err error) {
	setting, err := queryNames(ctx, db, `SELECT setting FROM pg_settings WHERE name = 'shared_preload_libraries'`)
	if len(setting) == 0 {
		return nil, false, err
	}
	return NeedingPreload(strings.FieldsFunc(setting[0], func(r rune) bool { return strings.ContainsRune(`, "/`, r) })), true, nil
}

// PreloadedIn returns the branch's extensions that need preloading. Mostly that takes no new connection.
func (c *Cluster) PreloadedIn(ctx context.Context, d Database) ([]string, error) {
	if libraries, known, err := preloads(ctx, c.pool); err != nil || known && len(libraries) == 0 {
		return nil, err
	}
	at, err := c.Locate(ctx, d)
	if err != nil {
		return nil, err
	}
	conn, err := c.Admin(at.Name).Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer Disconnect(ctx, conn)
	installed, err := queryNames(ctx, conn, `SELECT extname FROM pg_extension`)
	return NeedingPreload(installed), err
}

// checkPreloaded leaves the verdict to the extension if the admin cannot tell.
func checkPreloaded(ctx context.Context, conn *pgx.Conn, extension string) error {
	preload, needs := PreloadOf(extension)
	if !needs {
		return nil
	}
	libraries, known, err := preloads(ctx, conn)
	if known && !slices.Contains(libraries, preload.Library) {
		return fmt.Errorf("%w: it must be loaded when the server starts, so it needs a branch with dedicated hosting, or a cluster that has it in shared_preload_libraries", ErrRefused)
	}
	return err
}

// BeforeExtensionSQL is for the admin to run before CREATE EXTENSION. A dedicated server has
// pg_stat_statements built in, and the extension's scripts would take those objects for their own.
func BeforeExtensionSQL(extension string) string {
	if extension != "pg_stat_statements" {
		return ""
	}
	return `DO $$ DECLARE built_in regprocedure; BEGIN
		IF to_regclass('pg_catalog.pg_stat_statements')::oid < 16384 THEN
			DROP VIEW pg_catalog.pg_stat_statements, pg_catalog.pg_stat_statements_info;
			FOR built_in IN SELECT oid FROM pg_proc WHERE oid < 16384 AND starts_with(proname, 'pg_stat_statements') LOOP
				EXECUTE 'DROP FUNCTION ' || built_in;
			END LOOP;
		END IF; END $$;`
}

// AfterExtensionSQL is for the admin to run after CREATE EXTENSION.
//
// The functions of pg_cron run queries as the admin, so they must not find names on their caller's path. They refuse a job for another
// role, and a database that the role may not enter. The owner role cannot write to cron.job, so it cannot name another server.
func (p Project) AfterExtensionSQL(extension string) string {
	if extension != Cron {
		return ""
	}
	return fmt.Sprintf(`; DO $$ DECLARE f regprocedure; BEGIN
		FOR f IN SELECT oid FROM pg_proc WHERE pronamespace = 'cron'::regnamespace AND pg_has_role(proowner, 'USAGE') LOOP
			EXECUTE format('ALTER FUNCTION %%s SET search_path = pg_catalog, pg_temp', f);
		END LOOP; END $$;
		GRANT USAGE ON SCHEMA cron TO %[1]s; GRANT EXECUTE ON FUNCTION cron.alter_job TO %[1]s`, Quote(p.Owner.Name))
}

// TakeOverJobs gives the present database the jobs that pg_cron has for those of the former names. With pause, it makes
// every job inactive, and returns a warning if one was active.
func TakeOverJobs(ctx context.Context, admin *pgx.Conn, pause bool, former ...string) (warnings []string, err error) {
	_, err = admin.Exec(ctx, `UPDATE cron.job SET database = current_database() WHERE database = ANY($1)`, former)
	if err == nil && pause {
		warnings, err = queryNames(ctx, admin, `
			WITH paused AS (UPDATE cron.job SET active = false WHERE active RETURNING jobid)
			SELECT format('the jobs of pg_cron (%s) are inactive in this branch: to run one here, call cron.alter_job(jobid, active := true)', count(*))
			FROM paused HAVING count(*) > 0`)
	}
	if err != nil {
		return nil, fmt.Errorf("take over the jobs of pg_cron: %w", err)
	}
	return warnings, nil
}

// RenameJobs points the branch's jobs, if it has pg_cron, at the name d.Name that its database is about to get.
func (c *Cluster) RenameJobs(ctx context.Context, d Database, former string) error {
	at, err := c.Locate(ctx, d)
	if err != nil {
		return err
	}
	return c.Admin(at.Name).Exec(ctx, "DO "+Literal(fmt.Sprintf(`BEGIN
		IF EXISTS (SELECT FROM pg_extension WHERE extname = '`+Cron+`') THEN UPDATE cron.job SET database = %s WHERE database IN (%s, %s); END IF; END`,
		Literal(d.Name), Literal(at.Name), Literal(former))))
}
