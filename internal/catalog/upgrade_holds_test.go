package catalog_test

import (
	"testing"

	"axiomdb/internal/pg/pgtest"
)

const lastReleasedVersion = 24

func TestOnlyABranchThatNeverHadRowsIsUpgradedAsSchema(t *testing.T) {
	t.Parallel()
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
	for sql, want := range map[string]string{
		"branches WHERE holds = 'schema' AND has_old_mappings": "by-ci plain",
		"backups WHERE holds = 'real'":                         "by-ci once-data plain restored trail-gone",
	} {
		var got string
		if err := old.QueryRow(t.Context(), "SELECT string_agg(id, ' ' ORDER BY id) FROM "+sql).Scan(&got); err != nil || got != want {
			t.Errorf("the %s are %q, want %q (%v)", sql, got, want, err)
		}
	}
}

func TestTheUpgradeRevokesTheServiceTokensOfThoseWhoHaveLeft(t *testing.T) {
	t.Parallel()
	url := pgtest.NewDatabase(t)
	old := openAt(t, url, lastReleasedVersion)
	addProject(t, old, "proj_a", "shop", "dev")
	exec(t, old, `
		INSERT INTO users (id, email, admin, deleted_at)
		SELECT id, id || '@example.com', id IN ('admin', 'deleted'), CASE WHEN id = 'deleted' THEN now() END
		FROM unnest('{admin, deleted, removed, owner, member, viewer}'::text[]) id;
		INSERT INTO team_members (project_id, user_id, role) SELECT 'proj_a', role, role FROM unnest('{owner, member, viewer}'::text[]) role;
		INSERT INTO tokens (id, kind, name, project_id, role, created_by, expires_at)
		SELECT maker || '/' || role, 'service', 'a', 'proj_a', role, maker, now() + interval '1 day'
		FROM unnest('{admin, deleted, removed, owner, member, viewer, member/owner, owner/owner}'::text[]) maker, unnest('{owner, ci}'::text[]) role`)
	open(t, url, newKey(t))
	for _, ids := range []string{
		"SELECT id FROM tokens WHERE revoked_at IS NOT NULL", "SELECT metadata ->> 'token_id' AS id FROM audit_events WHERE event = 'TOKEN_REVOKED'",
	} {
		var got string
		err := old.QueryRow(t.Context(), `SELECT string_agg(id, ' ' ORDER BY id COLLATE "C") FROM (`+ids+") ids").Scan(&got)
		if want := "deleted/ci deleted/owner member/owner member/owner/ci member/owner/owner removed/ci removed/owner viewer/ci viewer/owner"; err != nil || got != want {
			t.Errorf("%s gives %q, want %q (%v)", ids, got, want, err)
		}
	}
}
