package pgcopy

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

type extension struct {
	OID, SchemaOID        uint32
	Name, Schema, Version string
	Comment               string
	NeedsSchema           bool // a new database lacks its schema
	ByProject             bool // installed by one of the project's roles, not by an admin
}

func (inv *inventory) readExtensions(ctx context.Context, conn *pgx.Conn, req Request) (err error) {
	inv.extensions, err = query[extension](ctx, conn, `
		SELECT x.oid, n.oid, x.extname, n.nspname, x.extversion, coalesce(obj_description(x.oid, 'pg_extension'), ''),
		       `+userSchema+` AND n.nspname <> 'public', pg_get_userbyid(x.extowner) = ANY($1)
		FROM pg_extension x JOIN pg_namespace n ON n.oid = x.extnamespace`, req.Project.RoleNames())
	return err
}

// createExtension runs while the database holds none of the tenant's objects, so
// that an extension's script cannot be made to call one with an admin's rights.
func (r *restorer) createExtension(ctx context.Context, x extension) error {
	if x.NeedsSchema {
		if _, err := r.owner.Exec(ctx, "CREATE SCHEMA IF NOT EXISTS "+cluster.Quote(x.Schema)); err != nil {
			return err
		}
	}
	conn := r.admin
	if x.ByProject {
		conn = r.owner
	}
	create := fmt.Sprintf("CREATE EXTENSION IF NOT EXISTS %s SCHEMA %s", cluster.Quote(x.Name), cluster.Quote(x.Schema))
	comment := fmt.Sprintf("; COMMENT ON EXTENSION %s IS %s", cluster.Quote(x.Name), cluster.Literal(x.Comment))
	_, err := conn.Exec(ctx, create+" VERSION "+cluster.Literal(x.Version)+comment)
	if cluster.HasCode(err, invalidParameter) {
		if _, err = conn.Exec(ctx, create+comment); err == nil {
			r.warnings.addf("extension %q has its default version: the source's, %q, can no longer be installed", x.Name, x.Version)
		}
	}
	if cluster.HasCode(err, insufficientPrivilege) && !x.ByProject {
		return fmt.Errorf("the cluster's admin role may not install it: %w", err)
	}
	return err
}
