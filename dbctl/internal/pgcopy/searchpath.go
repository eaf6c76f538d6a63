package pgcopy

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

// pathlessFunction is one that a restore may run or inline, and that has no search_path of its own.
// pg_restore works with an empty one, under which the function's body finds no unqualified name.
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
			AND (p.provolatile = 'i' AND classid = ANY ('{pg_class, pg_attrdef, pg_constraint, pg_operator}'::regclass[])
			     OR $1 AND classid = 'pg_constraint'::regclass))`, inv.scope != someRows) // pg_restore then loads rows, which any function may check.
	return err
}

// definitionSteps pauses after each run of functions that holds a pathless one, to lend it its path.
// It also returns the functions that will have got one.
func (r *restorer) definitionSteps(ctx context.Context) (steps []step, lent []pathlessFunction) {
	entries, start, served := r.plan.definitions, 0, 0
	for i, e := range entries {
		if e.is("FUNCTION") {
			if at := slices.IndexFunc(r.image.pathless, func(f pathlessFunction) bool { return f.OID == e.oid }); at >= 0 {
				lent = append(lent, r.image.pathless[at])
			}
		}
		moreFunctions := i+1 < len(entries) && entries[i+1].is("FUNCTION", "COMMENT")
		if batch := lent[served:]; len(batch) > 0 && !moreFunctions {
			steps = append(steps, step{entries[start : i+1], true, func() error { return lendPaths(ctx, r.owner, batch, r.image.searchPath()) }})
			start, served = i+1, len(lent)
		}
	}
	return append(steps, step{entries: entries[start:]}), lent
}

func lendPaths(ctx context.Context, owner *pgx.Conn, functions []pathlessFunction, path string) error {
	return alterFunctions(ctx, owner, functions, func(f pathlessFunction) string {
		return "SET search_path = " + path + ", " + cluster.Quote(f.Schema)
	})
}

func takeBackPaths(ctx context.Context, owner *pgx.Conn, functions []pathlessFunction) error {
	return alterFunctions(ctx, owner, functions, func(pathlessFunction) string { return "RESET search_path" })
}

func alterFunctions(ctx context.Context, owner *pgx.Conn, functions []pathlessFunction, change func(pathlessFunction) string) error {
	for _, f := range functions {
		if _, err := owner.Exec(ctx, "ALTER FUNCTION "+f.Signature+" "+change(f)); err != nil {
			return fmt.Errorf("change search_path of function %q: %w", f.Signature, err)
		}
	}
	return nil
}
