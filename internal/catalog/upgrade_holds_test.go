package catalog_test

import (
	"testing"

	"axiomdb/internal/pg/pgtest"
)

func TestOnlyABranchThatNeverHadRowsIsUpgradedAsSchema(t *testing.T) {
	t.Parallel()
	const lastReleasedVersion = 24
	url := pgtest.NewDatabase(t)
	old := openAt(t, url, lastReleasedVersion)
	addProject(t, old, "proj_a", "shop", "dev")
	exec(t, old, `
		INSERT INTO branches (id, project_id, slug, database_name, lifespan, protected, created_by, created_by_ci, copy)
		SELECT id, 'proj_a', id, id, 'forever', false, 'usr_a', id = 'by-ci', 'schema'
		FROM unnest('{plain, by-ci, restored, once-data, trail-gone}'::text[]) id;
		INSERT INTO backups (id, project_id, branch_id, branch_slug, kind, created_by) SELECT id, project_id, id, slug, 'manual', 'usr_a' FROM branches;
		INSERT INTO audit_events (id, event, branch_id, actor_id, metadata)
		VALUES ('a', 'BRANCH_CREATED', 'plain', 'usr_a', '{"copy": "schema"}'), ('b', 'BRANCH_CREATED', 'restored', 'usr_a', '{"copy": "schema"}'),
		       ('c', 'BRANCH_RESTORED', 'restored', 'usr_a', '{}'), ('d', 'BRANCH_CREATED', 'once-data', 'usr_a', '{"copy": "data"}')`)
	open(t, url, newKey(t))
	for _, table := range []string{"branches", "backups"} {
		var got string
		err := old.QueryRow(t.Context(), "SELECT string_agg(id, ' ' ORDER BY id) FROM "+table+" WHERE holds <> 'real'").Scan(&got)
		if want := "by-ci plain"; err != nil || got != want {
			t.Errorf("the %s without real rows are %q, want %q (%v)", table, got, want, err)
		}
	}
}
