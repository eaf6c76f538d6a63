package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/dbctl/internal/cluster"
)

// firstSchemaOID is that of the schema public which every database starts with.
const firstSchemaOID = 2200

// publicSchema is what became of schema public in the source. A dump never creates
// or drops a schema of that name, and states the first schema's privileges, whatever
// its name, as changes to the ones it started with.
type publicSchema struct {
	exists    bool
	renamedTo string // the first schema's name, if it is no longer public
}

// sql, run by the admin, gives a new database what the dump expects to find.
func (s publicSchema) sql(p cluster.Project) string {
	if s.renamedTo == "" {
		if s.exists {
			return p.OwnPublicSchemaSQL()
		}
		return "DROP SCHEMA public"
	}
	sql := p.OwnPublicSchemaSQL() + "COMMENT ON SCHEMA public IS NULL; ALTER SCHEMA public RENAME TO " + cluster.Quote(s.renamedTo) + ";"
	if s.exists {
		sql += fmt.Sprintf(`CREATE SCHEMA public AUTHORIZATION %s;
			GRANT USAGE ON SCHEMA public TO PUBLIC; COMMENT ON SCHEMA public IS 'standard public schema'`, cluster.Quote(p.Owner.Name))
	}
	return sql
}

// ownership is an object that does not belong to the owner role in the source.
type ownership struct {
	Kind, Identity string // as ALTER takes them
	Schema         string // quoted; empty if the object is in none
	Role           string
}

// readOwners keeps the objects of the project's other roles, and warns of those of
// roles outside it. It passes over what belongs to an extension or follows its table.
func (inv *inventory) readOwners(ctx context.Context, conn *pgx.Conn, req Request) error {
	objects, err := query[ownership](ctx, conn, `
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
		if slices.Contains(req.Project.AllRoleNames(), object.Role) {
			inv.ownerships = append(inv.ownerships, object)
		} else {
			inv.warnings.addf("%s %q belongs to %s in the branch: its owner in the source, %q, is not one of the project's roles",
				object.Kind, object.Identity, req.Project.Owner.Name, object.Role)
		}
	}
	return err
}

// restoreOwners must run before privileges are restored, since a dump states them
// relative to each object's owner. A new owner needs CREATE on the schema, and gets
// it for that one statement. Schemas come last, so that none loses it on its own.
func (r *restorer) restoreOwners(ctx context.Context) error {
	for _, h := range r.image.ownerships {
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

// restoreGrants goes statement by statement, which pg_restore cannot, unless the copy is of a schema within one server.
// A role may have been dropped since a backup, be unknown to the target's server, or have passed a privilege on.
func (r *restorer) restoreGrants(ctx context.Context, login cluster.Login, entries []entry) error {
	entries = slices.DeleteFunc(slices.Clone(entries), r.needsMissing)
	if r.image.scope == schemaScope && !r.image.crossServer || len(entries) == 0 {
		return restoreEntries(ctx, login, r.image.archive, entries)
	}
	return r.runScript(ctx, login, entries, func(conn *pgx.Conn, sql string) error {
		if err := r.grant(ctx, conn, quoteKeywords(sql)); err != nil {
			return fmt.Errorf("restore privileges: %w", err)
		}
		return nil
	})
}

func (r *restorer) grant(ctx context.Context, conn *pgx.Conn, sql string) error {
	// Only a superuser may change the session's user, but the owner role can act as the project's others.
	grantor, changesUser := strings.CutPrefix(sql, "SET SESSION AUTHORIZATION ")
	if changesUser {
		sql = "SET ROLE " + grantor
	} else if sql == "RESET SESSION AUTHORIZATION" {
		sql = "RESET ROLE"
	}
	err := conn.PgConn().Exec(ctx, sql).Close()
	refusal, _ := errors.AsType[*pgconn.PgError](err)
	switch {
	case changesUser && cluster.HasCode(err, invalidParameter, insufficientPrivilege):
		r.warnings.addOncef("privileges that %q passed on are now granted by each object's owner", readable(grantor))
	case cluster.HasCode(err, undefinedObject), r.concernsMissing(err):
		r.warnings.addOncef("some privileges were left out: %.200q", refusal.Message)
	case refusalOf(err) != nil && r.image.scope == backupScope:
		return r.mismatchf(refusal, "privileges lack %.300q", readable(sql))
	default:
		return err
	}
	return nil
}
