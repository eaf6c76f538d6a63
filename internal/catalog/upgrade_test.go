package catalog_test

import (
	"os"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/pg/pgtest"
)

func TestACatalogFromBeforeBackupsMigratesWhole(t *testing.T) {
	t.Parallel()
	const lastVersionWithout = 14
	url, ctx := pgtest.NewDatabase(t), t.Context()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	old, err := pgxpool.New(ctx, url)
	must(err)
	defer old.Close()
	handle := stdlib.OpenDBFromPool(old)
	defer handle.Close()
	provider, err := goose.NewProvider(goose.DialectPostgres, handle, os.DirFS("migrations"), goose.WithTableName("catalog_version"))
	must(err)
	_, err = provider.UpTo(ctx, lastVersionWithout)
	must(err)
	addProject(t, old, "proj_a", "shop", "dev")
	exec(t, old, `
		INSERT INTO branches (id, project_id, slug, status, database_name, source_branch_id, lifespan, protected, created_by, created_by_ci)
		VALUES ('br_main', 'proj_a', 'main', 'active', 'a', NULL, 'forever', true, 'usr_a', false),
		       ('br_source', 'proj_a', 'source', 'deleting', 'b', 'br_main', 'forever', false, 'usr_a', true),
		       ('br_copy', 'proj_a', 'copy', 'creating', 'c', 'br_source', 'forever', false, 'usr_a', false);
		INSERT INTO credentials (project_id, branch_id, role, sealed) VALUES ('proj_a', 'br_main', 'rw', 'sealed');
		INSERT INTO tokens (id, kind, name, project_id, branch_id, role, created_by, expires_at)
		VALUES ('tok_a', 'branch', 'a', 'proj_a', 'br_main', 'rw', 'usr_a', now() + interval '1 day');
		INSERT INTO jobs (id, kind, project_id, branch_id, created_by)
		VALUES ('job_copy', 'create_branch', 'proj_a', 'br_copy', 'usr_a'), ('job_drop', 'delete_branch', 'proj_a', 'br_source', 'usr_a');
		CREATE TABLE rows_before AS
		SELECT to_jsonb(t) - 'quota_state' AS row FROM projects t UNION ALL SELECT to_jsonb(t) FROM branches t UNION ALL
		SELECT to_jsonb(t) FROM credentials t UNION ALL SELECT to_jsonb(t) FROM tokens t UNION ALL SELECT to_jsonb(t) FROM jobs t`)

	queries := db.New(open(t, url, newKey(t)))
	var lost *string
	must(old.QueryRow(ctx, `
		SELECT string_agg(row::text, ' ') FROM rows_before WHERE NOT row <@ ANY (
			SELECT to_jsonb(t) FROM projects t UNION ALL SELECT to_jsonb(t) FROM branches t UNION ALL
			SELECT to_jsonb(t) FROM credentials t UNION ALL SELECT to_jsonb(t) FROM tokens t UNION ALL SELECT to_jsonb(t) FROM jobs t)`).Scan(&lost))
	if lost != nil {
		t.Errorf("these rows changed: %s", *lost)
	}
	for id, wantsCopy := range map[string]bool{"br_main": false, "br_copy": true} {
		branch, err := queries.GetBranch(ctx, id)
		must(err)
		if (branch.Copy != nil && *branch.Copy == "schema") != wantsCopy || branch.PgSettings == nil {
			t.Errorf("got %+v", branch)
		}
	}
	if passwords, err := queries.ListCurrentCredentials(ctx, "br_main", nil); err != nil || len(passwords) != 1 {
		t.Errorf("the passwords are %v, %v", passwords, err)
	}
	for id, want := range map[string]bool{"job_copy": true, "job_drop": false} {
		if next, err := queries.IsJobNext(ctx, id); err != nil || next != want {
			t.Errorf("%s may run: got %v, %v", id, next, err)
		}
	}
}
