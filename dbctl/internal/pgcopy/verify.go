package pgcopy

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

const (
	// firstUserOID is above every object that initdb makes.
	firstUserOID = "16384"

	maxReportedDifferences = 5
)

// objectCounts counts a database's objects by schema and kind.
type objectCounts map[countKey]int64

type countKey struct{ Schema, Kind string }

// objectCountsSQL counts every table. Of other kinds it leaves out what PostgreSQL derives
// by itself and what is an extension's, which may differ with the extension's version.
const objectCountsSQL = `
	WITH members AS MATERIALIZED (SELECT classid, objid FROM pg_depend WHERE deptype = 'e'),
	relations AS MATERIALIZED (
		SELECT oid, relnamespace, relkind FROM pg_class
		WHERE oid >= ` + firstUserOID + ` AND (tableoid, oid) NOT IN (TABLE members)),
	objects (namespace, kind) AS (
		SELECT oid, 'schemas' FROM pg_namespace
		UNION ALL SELECT relnamespace, 'tables' FROM pg_class WHERE relkind IN ('r', 'p')
		UNION ALL SELECT relnamespace, CASE relkind WHEN 'v' THEN 'views' WHEN 'm' THEN 'materialized views'
				WHEN 'S' THEN 'sequences' WHEN 'f' THEN 'foreign tables' ELSE 'types' END
			FROM relations WHERE relkind IN ('v', 'm', 'S', 'f', 'c')
		UNION ALL SELECT relnamespace, 'columns' FROM relations r JOIN pg_attribute ON attrelid = r.oid
			WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND attnum > 0 AND NOT attisdropped
		UNION ALL SELECT relnamespace, 'indexes' FROM relations r JOIN pg_index ON indrelid = r.oid
			WHERE relkind = 'p' OR indisvalid AND indisready
		UNION ALL SELECT relnamespace, 'constraints' FROM relations r JOIN pg_constraint ON conrelid = r.oid
			WHERE contype IN ('c', 'f', 'p', 'u', 'x') AND conparentid = 0 AND coninhcount = 0
		UNION ALL SELECT relnamespace, 'triggers' FROM relations r JOIN pg_trigger ON tgrelid = r.oid
			WHERE NOT tgisinternal AND tgparentid = 0
		UNION ALL SELECT relnamespace, 'policies' FROM relations r JOIN pg_policy ON polrelid = r.oid
		UNION ALL SELECT pronamespace, 'functions' FROM pg_proc p
			WHERE oid >= ` + firstUserOID + `
			AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = p.tableoid AND objid = p.oid AND deptype IN ('e', 'i'))
		UNION ALL SELECT typnamespace, 'types' FROM pg_type WHERE typtype IN ('d', 'e', 'r') AND (tableoid, oid) NOT IN (TABLE members)
		UNION ALL SELECT extnamespace, 'extensions' FROM pg_extension)
	SELECT n.nspname, o.kind, count(*) FROM objects o JOIN pg_namespace n ON n.oid = o.namespace
	WHERE ` + userSchema + ` GROUP BY 1, 2`

func countObjects(ctx context.Context, admin *pgx.Conn) (objectCounts, error) {
	rows, err := query[struct {
		countKey
		Count int64
	}](ctx, admin, objectCountsSQL)
	counts := make(objectCounts, len(rows))
	for _, row := range rows {
		counts[row.countKey] = row.Count
	}
	return counts, err
}

func (r *restorer) verifyCounts(ctx context.Context) error {
	if len(r.missing) > 0 { // The warnings name each of them, and the counts cannot tell them from other differences.
		return nil
	}
	source := r.objectCounts
	target, err := countObjects(ctx, r.admin)
	if err != nil {
		return fmt.Errorf("verify: %w", err)
	}
	all := maps.Clone(source)
	maps.Copy(all, target)
	var differences []string
	for key := range all {
		if source[key] != target[key] {
			differences = append(differences,
				fmt.Sprintf("%s in schema %q: %d in the source, %d in the copy", key.Kind, key.Schema, source[key], target[key]))
		}
	}
	if len(differences) == 0 {
		return nil
	}
	slices.Sort(differences)
	report := strings.Join(differences[:min(len(differences), maxReportedDifferences)], "; ")
	if r.image.scope != backupScope {
		return fmt.Errorf("%w: %s", ErrMismatch, report)
	}
	return r.mismatchf(nil, "the number of objects is not that of the backup: %s", report)
}
