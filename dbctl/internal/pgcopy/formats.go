package pgcopy

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"
)

// Formats are the settings on which the value of a generated column, an index or a check can depend.
// A dump reads the same under all of them, which is not so for lc_monetary.

// readFormats returns those that no login fixes, as the cluster and the database give them to the admin.
func readFormats(ctx context.Context, admin *pgx.Conn) (formats map[string]string, err error) {
	err = admin.QueryRow(ctx, `
		SELECT json_object_agg(name, current_setting(name)) FROM unnest(ARRAY['TimeZone', 'timezone_abbreviations',
			'default_text_search_config', 'bytea_output', 'xmlbinary', 'lc_numeric', 'lc_time']) name`).Scan(&formats)
	return formats, err
}

// adoptFormats gives the session the source's formats, and returns them. It needs the
// definitions, since one can name a text search configuration.
func (inv *inventory) adoptFormats(ctx context.Context, owner *pgx.Conn) (map[string]string, error) {
	formats := map[string]string{}
	maps.Copy(formats, inv.formats)
	for _, s := range inv.settings {
		_, known := formats[s.Name]
		if s.Role == "" && (known || slices.Contains([]string{"DateStyle", "IntervalStyle", "extra_float_digits"}, s.Name)) {
			formats[s.Name] = s.Value
		}
	}
	for name, value := range formats {
		err := owner.QueryRow(ctx, `SELECT pg_catalog.set_config($1, $2, false)`, name, value).Scan(&value)
		if formats[name] = value; refusalOf(err) != nil {
			delete(formats, name) // The source's sessions pass over a value that is no longer valid, too.
		} else if err != nil {
			return nil, fmt.Errorf("set %s: %w", name, err)
		}
	}
	return formats, nil
}

// useSourcesFormats puts them before the cluster's and before the owner role's own, also in pg_restore.
func (r *restorer) useSourcesFormats(ctx context.Context) (err error) {
	if r.image.formats == nil { // The manifest is one of the first.
		if r.image.formats, err = readFormats(ctx, r.admin); err != nil {
			return err
		}
	}
	formats, err := r.image.adoptFormats(ctx, r.owner)
	r.tenant = r.build.Owner().With(formats)
	return err
}
