package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

// Formats are the settings on which the value of a generated column, an index or a check can depend.
// A dump reads the same under all of them, which is not so for lc_monetary.

func unfixedFormats() []string {
	return []string{"TimeZone", "timezone_abbreviations", "default_text_search_config", "bytea_output", "xmlbinary", "lc_numeric", "lc_time"}
}

func formatNames() []string {
	return append(unfixedFormats(), "DateStyle", "IntervalStyle", "extra_float_digits")
}

// readFormats returns those that no login fixes, as the cluster and the database give them to the admin.
func readFormats(ctx context.Context, admin *pgx.Conn) (formats map[string]string, err error) {
	err = admin.QueryRow(ctx, `SELECT json_object_agg(name, current_setting(name)) FROM unnest($1::text[]) name`, unfixedFormats()).Scan(&formats)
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

// adoptFormats gives the session the source's formats. It needs the
// definitions, since one can name a text search configuration.
func (inv *inventory) adoptFormats(ctx context.Context, owner *pgx.Conn) error {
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

// setConfig takes UTF-8 whatever the session's encoding.
func setConfig(ctx context.Context, conn *pgx.Conn, name, value string, local bool) error {
	_, err := conn.Exec(ctx, `SELECT pg_catalog.set_config($1, pg_catalog.convert_from($2, 'UTF8'), $3)`, name, []byte(value), local)
	return err
}

// useSourcesFormats puts them before the cluster's and before the owner role's own.
func (r *restorer) useSourcesFormats(ctx context.Context) (err error) {
	if r.image.formats == nil { // The manifest is one of the first.
		if r.image.formats, err = readFormats(ctx, r.admin); err != nil {
			return err
		}
	}
	return errors.Join(r.image.adoptFormats(ctx, r.owner), r.image.adoptFormats(ctx, r.script.conn))
}
