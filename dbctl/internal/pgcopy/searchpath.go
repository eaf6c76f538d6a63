package pgcopy

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

// pathlessFunction is one that a restore may run or inline, and that has no search_path of its own.
// Definitions are restored with an empty one, under which the function's body finds no unqualified name.
// So the function is lent a path until the indexes are built. To give the whole restore one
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
			     OR $1 AND classid = 'pg_constraint'::regclass))`, inv.scope != someRows) // Any function may then check rows.
	return err
}

// lendPath follows the creation of a function.
func (r *restorer) lendPath(ctx context.Context, e entry) error {
	at := slices.IndexFunc(r.image.pathless, func(f pathlessFunction) bool { return f.OID == e.oid })
	if at < 0 {
		return nil
	}
	f := r.image.pathless[at]
	r.lent = append(r.lent, f)
	return r.alterFunction(ctx, f, "SET search_path = "+r.image.searchPath()+", "+cluster.Quote(f.Schema))
}

func (r *restorer) takeBackPaths(ctx context.Context) error {
	for _, f := range r.lent {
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
