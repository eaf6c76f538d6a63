package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

// applySettings passes over a setting of the source that the admin may not make, but not over one that was asked for.
func (c copier) applySettings(ctx context.Context, build *cluster.Build, ofSource []cluster.Setting) (warnings, error) {
	var notes warnings
	asked := slices.Sorted(maps.Keys(c.Settings))
	for _, s := range ofSource {
		if s.Role == "" && slices.ContainsFunc(asked, func(name string) bool { return strings.EqualFold(name, s.Name) }) {
			continue
		}
		if err := build.Set(ctx, s); errors.Is(err, cluster.ErrRefused) {
			notes.addf("setting %q was left out: the cluster's admin role may not set it, or its value is no longer valid", s.Name)
		} else if err != nil {
			return nil, err
		}
	}
	for _, name := range asked {
		if err := build.Set(ctx, cluster.Setting{Name: name, Value: c.Settings[name]}); err != nil {
			return nil, err
		}
	}
	return notes, nil
}

// tenantSettings are what the tenant's functions, called by constraints and views, expect from its own sessions.
func (inv *inventory) tenantSettings() string {
	return "SET row_security = on; SET search_path = " + inv.searchPath()
}

// searchPath is the source's default for all roles, as SET takes it.
func (inv *inventory) searchPath() string {
	for _, s := range inv.settings {
		if s.Role == "" && s.Name == "search_path" {
			if path, err := s.SQL(); err == nil {
				return path
			}
		}
	}
	return `"$user", public`
}

// Formats are the settings on which the value of a generated column, an index or a check can depend.
// A dump reads the same under all of them, which is not so for lc_monetary.

func serverFormats() []string {
	return []string{"TimeZone", "timezone_abbreviations", "default_text_search_config", "bytea_output", "xmlbinary", "lc_numeric", "lc_time"}
}

func formatNames() []string {
	return append(serverFormats(), "DateStyle", "IntervalStyle", "extra_float_digits")
}

// readFormats returns those that no login fixes, as the cluster and the database give them to the admin.
func readFormats(ctx context.Context, admin *pgx.Conn) (formats map[string]string, err error) {
	err = admin.QueryRow(ctx, `SELECT json_object_agg(name, current_setting(name)) FROM unnest($1::text[]) name`, serverFormats()).Scan(&formats)
	return formats, err
}

// readRoleFormats returns the formats that the roles which write have set for themselves, one set for each that has any.
func readRoleFormats(ctx context.Context, admin *pgx.Conn, p cluster.Project) ([]map[string]string, error) {
	rows, _ := admin.Query(ctx, `
		SELECT json_object_agg(name, substr(setting, length(name) + 2) ORDER BY setdatabase)
		FROM pg_db_role_setting, unnest(setconfig) setting, split_part(setting, '=', 1) name
		WHERE pg_get_userbyid(setrole) = ANY($1) AND name = ANY($2)
		AND setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
		GROUP BY setrole ORDER BY setrole`, []string{p.Owner.Name, p.ReadWrite.Name}, formatNames())
	return pgx.CollectRows(rows, pgx.RowTo[map[string]string])
}

// applyFormats gives the session the source's formats. It needs the
// definitions, since one can name a text search configuration.
func (inv *inventory) applyFormats(ctx context.Context, owner *pgx.Conn) error {
	formats := map[string]string{}
	maps.Copy(formats, inv.formats)
	for _, s := range inv.settings {
		if s.Role == "" && slices.Contains(formatNames(), s.Name) {
			formats[s.Name] = s.Value
		}
	}
	for name, value := range formats {
		// The source's sessions pass over a value that is no longer valid, too.
		if err := setConfig(ctx, owner, name, value, false); err != nil && refusalOf(err) == nil {
			return fmt.Errorf("set %s: %w", name, err)
		}
	}
	return nil
}

// useSourceFormats puts them before the cluster's and before the owner role's own.
func (r *restorer) useSourceFormats(ctx context.Context) (err error) {
	if r.image.formats == nil { // The manifest is one of the first.
		if r.image.formats, err = readFormats(ctx, r.admin); err != nil {
			return err
		}
	}
	return errors.Join(r.image.applyFormats(ctx, r.owner), r.image.applyFormats(ctx, r.script.conn))
}

// pathlessFunction is one that a restore may run or inline, and that has no search_path of its own.
// Definitions are restored with an empty one, under which the function's body finds no unqualified name.
// So the function gets a temporary path until the indexes are built. To give the whole restore one
// instead would let a tenant's function or operator take the place of a built-in one in a definition.
type pathlessFunction struct {
	OID               uint32
	Schema, Signature string
}

func (inv *inventory) readPathlessFunctions(ctx context.Context, conn *pgx.Conn, _ Request) (err error) {
	inv.pathless, err = query[pathlessFunction](ctx, conn, `
		SELECT p.oid, n.nspname, p.oid::regprocedure::text
		FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace JOIN pg_language l ON l.oid = p.prolang
		WHERE p.oid >= `+firstUserOID+` AND l.lanname NOT IN ('c', 'internal')
		AND NOT EXISTS (SELECT FROM unnest(p.proconfig) setting WHERE starts_with(setting, 'search_path='))
		AND EXISTS (SELECT FROM pg_depend WHERE refclassid = p.tableoid AND refobjid = p.oid
			AND (p.provolatile = 'i' AND classid = ANY ('{pg_attrdef, pg_constraint, pg_operator}'::regclass[]) OR classid = 'pg_class'::regclass
			     OR $1 AND classid = 'pg_constraint'::regclass))`, inv.scope != schemaScope) // Any function may then check rows.
	return err
}

// setTempPath follows the creation of a function.
func (r *restorer) setTempPath(ctx context.Context, e entry) error {
	at := slices.IndexFunc(r.image.pathless, func(f pathlessFunction) bool { return f.OID == e.oid })
	if at < 0 {
		return nil
	}
	f := r.image.pathless[at]
	r.withTempPath = append(r.withTempPath, f)
	return r.alterFunction(ctx, f, "SET search_path = "+r.image.searchPath()+", "+cluster.Quote(f.Schema))
}

func (r *restorer) resetTempPaths(ctx context.Context) error {
	for _, f := range r.withTempPath {
		if err := r.alterFunction(ctx, f, "RESET search_path"); err != nil {
			return err
		}
	}
	return nil
}

func (r *restorer) alterFunction(ctx context.Context, f pathlessFunction, change string) error {
	if _, err := r.owner.Exec(ctx, "ALTER FUNCTION "+quoteKeywords(f.Signature)+" "+change); err != nil {
		return fmt.Errorf("change search_path of function %q: %w", f.Signature, err)
	}
	return nil
}
