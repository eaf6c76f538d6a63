package catalog_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/catalog"
	"axiomdb/internal/pg/pgtest"
)

func TestEveryTableIsInTheStateUnlessItIsListedOrAnApplications(t *testing.T) {
	t.Parallel()
	url, key := pgtest.NewDatabase(t), newKey(t)
	pool := open(t, url, key)
	rows, _ := pool.Query(t.Context(), `
		SELECT relname FROM pg_class WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition
		AND relpersistence = 'p' AND relname <> 'catalog_version' AND relname <> ALL ($1) ORDER BY 1`, strings.Fields(catalog.OutsideState))
	want, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		t.Fatal(err)
	}
	exec(t, pool, "CREATE TABLE orders (id int); DROP TRIGGER state_change ON tokens")
	got, err := catalog.StateTables(t.Context(), open(t, url, key))
	if err != nil || !slices.Equal(got, want) || !slices.Contains(got, "tokens") {
		t.Errorf("the state has %q, want %q: %v", got, want, err)
	}
}
