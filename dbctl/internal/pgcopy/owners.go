package pgcopy

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

// handover is an object that does not belong to the owner role in the source.
type handover struct {
	Kind, Identity string // as ALTER takes them
	Schema         string // quoted; empty if the object is in none
	Role           string
}

// readOwners keeps the objects of the project's other roles, and warns of those of
// outsiders. It passes over what belongs to an extension or follows its table.
func (inv *inventory) readOwners(ctx context.Context, conn *pgx.Conn, req Request) error {
	objects, err := query[handover](ctx, conn, `
		WITH owned (classid, objid, namespace, role) AS (
			SELECT tableoid, oid, oid, nspowner FROM pg_namespace
			UNION ALL SELECT tableoid, oid, relnamespace, relowner FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'f', 'S')
			UNION ALL SELECT tableoid, oid, pronamespace, proowner FROM pg_proc WHERE oid >= `+firstUserOID+`
			UNION ALL SELECT tableoid, oid, typnamespace, typowner FROM pg_type
			UNION ALL SELECT tableoid, oid, collnamespace, collowner FROM pg_collation WHERE oid >= `+firstUserOID+`
			UNION ALL SELECT tableoid, oid, oprnamespace, oprowner FROM pg_operator WHERE oid >= `+firstUserOID+`
			UNION ALL SELECT tableoid, oid, stxnamespace, stxowner FROM pg_statistic_ext
			UNION ALL SELECT tableoid, oid, cfgnamespace, cfgowner FROM pg_ts_config
			UNION ALL SELECT tableoid, oid, dictnamespace, dictowner FROM pg_ts_dict)
		SELECT replace(i.type, 'statistics object', 'statistics'), i.identity, coalesce(i.schema, ''), pg_get_userbyid(o.role)
		FROM (
			SELECT o.* FROM owned o JOIN pg_namespace n ON n.oid = o.namespace
			WHERE `+userSchema+` AND o.role <> $1::text::regrole AND NOT EXISTS (
				SELECT FROM pg_depend d WHERE d.classid = o.classid AND d.objid = o.objid AND d.objsubid = 0
				AND (d.deptype IN ('e', 'i') OR d.deptype = 'a' AND d.classid = 'pg_class'::regclass AND d.refobjsubid > 0))
			OFFSET 0) o, pg_identify_object(o.classid, o.objid, 0) i
		ORDER BY i.type = 'schema', o.objid`, cluster.Quote(req.Project.Owner.Name))
	for _, object := range objects {
		if slices.Contains(req.Project.RoleNames(), object.Role) {
			inv.handovers = append(inv.handovers, object)
		} else {
			inv.warnings.addf("%s %q belongs to %s in the branch: its owner in the source, %q, is not one of the project's roles",
				object.Kind, object.Identity, req.Project.Owner.Name, object.Role)
		}
	}
	return err
}

// handOver must run before privileges are restored, since a dump states them
// relative to each object's owner. A new owner needs CREATE on the schema, and gets
// it for that one statement. Schemas come last, so that none loses it on its own.
func (r *restorer) handOver(ctx context.Context) error {
	for _, h := range r.image.handovers {
		role := cluster.Quote(h.Role)
		sql := fmt.Sprintf("ALTER %s %s OWNER TO %s", strings.ToUpper(h.Kind), h.Identity, role)
		if h.Schema != "" {
			sql = fmt.Sprintf("GRANT CREATE ON SCHEMA %[1]s TO %[2]s; %[3]s; REVOKE CREATE ON SCHEMA %[1]s FROM %[2]s", h.Schema, role, sql)
		}
		if _, err := r.owner.Exec(ctx, quoteKeywords(sql)); err != nil && !r.concernsMissing(err) {
			return fmt.Errorf("give %s %q to %s: %w", h.Kind, h.Identity, h.Role, err)
		}
	}
	return nil
}
