package catalog_test

import (
	"encoding/json"
	"errors"
	"os"
	"reflect"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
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
	old := openAt(t, url, lastVersionWithout)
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
	if password, err := queries.GetOwnPassword(ctx, db.GetOwnPasswordParams{BranchID: "br_main", Role: "rw"}); err != nil || string(password.Sealed) != "sealed" {
		t.Errorf("the shared password is %v, %v", password, err)
	}
	for id, want := range map[string]bool{"job_copy": true, "job_drop": false} {
		if next, err := queries.IsJobNext(ctx, id); err != nil || next != want {
			t.Errorf("%s may run: got %v, %v", id, next, err)
		}
	}
}

// openAt returns a catalog as the migrations up to this one leave it.
func openAt(t *testing.T, url string, version int64) *pgxpool.Pool {
	t.Helper()
	old, err := pgxpool.New(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(old.Close)
	handle := stdlib.OpenDBFromPool(old)
	defer handle.Close()
	provider, err := goose.NewProvider(goose.DialectPostgres, handle, os.DirFS("migrations"), goose.WithTableName("catalog_version"))
	if err == nil {
		_, err = provider.UpTo(t.Context(), version)
	}
	if err != nil {
		t.Fatal(err)
	}
	return old
}

func TestUnfinishedJobsKeepTheirArgumentsAndTheirBranchItsState(t *testing.T) {
	t.Parallel()
	const firstRelease = 24
	url := pgtest.NewDatabase(t)
	old := openAt(t, url, firstRelease)
	key := newKey(t)
	if err := db.New(old).SetMasterKeyID(t.Context(), key.ID()); err != nil {
		t.Fatal(err)
	}
	addProject(t, old, "proj_a", "shop", "dev")
	exec(t, old, `
		CREATE TABLE river_job AS SELECT 'run_job' AS kind; CREATE SCHEMA app; CREATE TABLE app.river_queue ();
		DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET search_path = public, app', current_database()); END $$;
		INSERT INTO branches (id, project_id, slug, database_name, lifespan, protected, created_by, created_by_ci)
		VALUES ('br_a', 'proj_a', 'main', 'a', 'forever', true, 'usr_a', false);
		INSERT INTO backups (id, project_id, branch_id, branch_slug, kind, created_by) VALUES ('bkp_a', 'proj_a', 'br_a', 'main', 'manual', 'usr_a');
		INSERT INTO scratch_databases (project_id, database_oid, name) VALUES ('proj_a', 7, 'shadow');
		INSERT INTO jobs (id, kind, project_id, branch_id, created_by, started_at)
		SELECT kind, kind, 'proj_a', 'br_a', 'usr_a', now()
		FROM unnest('{reset_branch, restore_branch, configure_branch, install_extension, drop_scratch_database, rename_branch}'::text[]) kind;
		UPDATE jobs SET source_branch_id = 'br_b', copy = 'schema', swapped_at = now() WHERE id = 'reset_branch';
		UPDATE jobs SET backup_id = 'bkp_a', copy = 'data', reserved_bytes = 9, swapped_at = now(), progress_step = 'load', progress_done_bytes = 3
		WHERE id = 'restore_branch';
		UPDATE jobs SET pg_settings = '{"work_mem": "7MB", "jit": null}' WHERE id = 'configure_branch';
		UPDATE jobs SET extension = 'citext', extension_schema = 'x' WHERE id = 'install_extension';
		INSERT INTO scratch_drops VALUES ('drop_scratch_database', 'shadow', 7)`)

	pool := open(t, url, key)
	queries := db.New(pool)
	branch, err := queries.GetBranch(t.Context(), "br_a")
	if err != nil || !branch.Renaming || branch.ReplacedAt == nil || *branch.ReplacedBy != "restore_branch" {
		t.Fatalf("got %+v, %v", branch, err)
	}
	for _, want := range []jobs.Args{
		&jobs.ResetBranch{Content: jobs.Content{SourceBranchID: "br_b", Copy: db.SchemaCopy}},
		&jobs.RestoreBranch{Content: jobs.Content{BackupID: "bkp_a", Copy: db.DataCopy, ReservedBytes: 9}},
		&jobs.ConfigureBranch{PgSettings: db.SettingsPatch{"work_mem": new("7MB"), "jit": nil}},
		&jobs.InstallExtension{Name: "citext", Schema: "x"},
		&jobs.DropScratchDatabase{ServerID: branch.ServerID, Name: "shadow", OID: new(int64(7))},
	} {
		got := reflect.New(reflect.TypeOf(want).Elem()).Interface()
		job, err := queries.GetJob(t.Context(), want.Kind())
		if err = errors.Join(err, json.Unmarshal(job.Args, got)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s has %s: %v", job.Kind, job.Args, err)
		}
		isRestore := jobs.Is[jobs.RestoreBranch](job)
		if jobs.CopiesRows(job) != isRestore || isRestore != reflect.DeepEqual(job.Progress, &db.Progress{Step: "load", DoneBytes: 3}) {
			t.Errorf("got %+v", job)
		}
	}
	var queueTables string
	err = pool.QueryRow(t.Context(), "SELECT string_agg(schemaname || '.' || tablename, ' ') FROM pg_tables WHERE tablename ~ '^river'").Scan(&queueTables)
	if err != nil || queueTables != "app.river_queue" {
		t.Errorf("River's tables are %q: %v", queueTables, err)
	}
	if scratch, err := queries.GetScratchByName(t.Context(), "proj_a", "shadow"); err != nil || scratch.ServerID != branch.ServerID {
		t.Errorf("got %+v, %v", scratch, err)
	}
}

func TestAnApplicationKeepsItsRiverTablesInTheCatalogsSchema(t *testing.T) {
	t.Parallel()
	for _, isUpgrade := range []bool{false, true} {
		url, key := pgtest.NewDatabase(t), newKey(t)
		old := openAt(t, url, 1)
		exec(t, old, "CREATE TABLE river_job (kind text)")
		if isUpgrade {
			exec(t, old, "INSERT INTO river_job VALUES ('run_job'), ('send_mail')")
			if err := db.New(old).SetMasterKeyID(t.Context(), key.ID()); err != nil {
				t.Fatal(err)
			}
		}
		exec(t, open(t, url, key), "TABLE river_job")
	}
}
