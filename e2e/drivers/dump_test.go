package drivers

import (
	"net/http"
	"path/filepath"
	"slices"
	"testing"

	"axiomdb/e2e/harness"
)

// contents sums up the rows, sequences and objects of testdata/psql/shop.sql.
const contents = `SELECT (SELECT md5(string_agg(c::text, '' ORDER BY id)) FROM customers c),
	(SELECT md5(string_agg(o::text, '' ORDER BY id)) FROM sales.orders o), (SELECT md5(n::text) FROM sales.notes n),
	(SELECT count(*) FROM sales.open_orders), round(sales.spent(1)),
	(SELECT array_agg(last_value ORDER BY sequencename) FROM pg_sequences),
	(SELECT array_agg(indexdef ORDER BY indexname) FROM pg_indexes WHERE schemaname IN ('public', 'sales')),
	(SELECT array_agg(conname ORDER BY conname) FROM pg_constraint WHERE conrelid = 'sales.orders'::regclass)`

func createShop(t *testing.T, in harness.Branch) {
	t.Helper()
	run(t, nil, psqlCommand(t, in.DirectURL, "-v", "ON_ERROR_STOP=1", "-f", "testdata/psql/shop.sql")...)
}

func TestDumpAndRestoreCopyADatabase(t *testing.T) {
	t.Parallel()
	onEveryPath(t, func(t *testing.T, to target) {
		server, tools := harness.Shared(t), harness.Tools(t)
		// Made while main is empty.
		branches := []harness.Branch{server.CreateBranch(t, to.project, "one-job"), server.CreateBranch(t, to.project, "three-jobs")}
		createShop(t, to.Branch)
		want := harness.Psql(t, to.DirectURL, contents)

		// A parallel dump holds a transaction for each job and one more, so it needs that many backends.
		if to.shares {
			server.Call(t, http.MethodPatch, "/v1/projects/"+to.project.ID, harness.JSON{"pool_size": 3}).Expect(t, http.StatusOK)
		}
		for i, way := range []struct{ dump, restore []string }{
			{[]string{"--format=custom"}, []string{"--single-transaction"}},
			{[]string{"--format=directory", "--jobs=2"}, []string{"--jobs=3"}},
		} {
			archive := filepath.Join(t.TempDir(), "archive")
			run(t, nil, append([]string{tools.Path("pg_dump"), "-d", to.url, "-f", archive}, way.dump...)...)
			// Only the owner may restore. Its login works on either port.
			owner := harness.ParseURL(t, branches[i].DirectURL)
			owner.Host = harness.ParseURL(t, to.url).Host
			restore := []string{tools.Path("pg_restore"), "-d", owner.String(), "--exit-on-error"}
			run(t, nil, slices.Concat(restore, way.restore, []string{archive})...)
			if got := harness.Psql(t, branches[i].DatabaseURL, contents); got != want {
				t.Errorf("%v restores\n%s\nwant\n%s", way, got, want)
			}
			// Both programs empty search_path, which the backends' next clients must not inherit.
			for _, url := range []string{to.url, owner.String()} {
				if got := harness.Psql(t, url, "SELECT count(*) FROM customers"); got != "500" {
					t.Errorf("%s customers", got)
				}
			}
		}
	})
}
