package catalogbackup

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/secrets"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func exec(t *testing.T, pool *pgxpool.Pool, sql string, args ...any) {
	t.Helper()
	_, err := pool.Exec(t.Context(), sql, args...)
	must(t, err)
}

func expect(t *testing.T, pool *pgxpool.Pool, sql, want string) {
	t.Helper()
	var got string
	must(t, pool.QueryRow(t.Context(), "SELECT coalesce(("+sql+")::text, '')").Scan(&got))
	if got != want {
		t.Errorf("%s gives %q, want %q", sql, got, want)
	}
}

func newSource(t *testing.T) Source {
	t.Helper()
	key, err := secrets.ParseMasterKey(secrets.GenerateMasterKey())
	must(t, err)
	pool, err := catalog.Open(t.Context(), pgtest.NewDatabase(t), key)
	must(t, err)
	t.Cleanup(pool.Close)
	store, err := backupstore.Open(backupstore.Config{Dir: t.TempDir()})
	must(t, err)
	return Source{Catalog: pool, Key: key, Store: store, FindTools: pgtools.Preferring(os.Getenv("AXIOMDB_PG_BIN"))}
}

// addProject gives it a branch, a finished job and an hour of usage.
func addProject(t *testing.T, pool *pgxpool.Pool, id string) {
	t.Helper()
	exec(t, pool, `
		WITH p AS (INSERT INTO projects (id, name, app_key, env, cluster_id, default_lifespan, max_branches, network_mode,
		                                 storage_quota_gib, tags, pool_mode, pool_size, copy_tables, created_by)
		           SELECT $1, E'tab\t, line\n\\. and é', $1, 'dev', id, '7d', 10, 'restricted', 0.1, '{}', 'session', 7, '{}', 'usr_a' FROM clusters RETURNING *),
		     b AS (INSERT INTO branches (id, project_id, slug, database_name, lifespan, protected, created_by, created_by_ci, server_id)
		           SELECT id, id, 'main', id, 'forever', true, 'usr_a', false, cluster_id FROM p),
		     j AS (INSERT INTO jobs (id, kind, project_id, status, finished_at, created_by) SELECT id, 'create_project', id, 'succeeded', now(), 'usr_a' FROM p)
		INSERT INTO usage_hours (project_id, hour) SELECT id, now() FROM p`, id)
}

func openNewest(t *testing.T, s Source) *Archive {
	t.Helper()
	all, err := FindAll(t.Context(), s.Store)
	must(t, err)
	file, err := os.Open(s.Store.Describe(all[0].Location))
	must(t, err)
	t.Cleanup(func() { _ = file.Close() })
	archive, err := Open(file, s.Key)
	must(t, err)
	return archive
}

// restore loads a state into a new database, over a full backup unless that is nil.
func restore(t *testing.T, s Source, full, state *Archive) *pgxpool.Pool {
	t.Helper()
	ctx := t.Context()
	url := pgtest.NewDatabase(t)
	if full != nil {
		config, err := pgx.ParseConfig(url)
		must(t, err)
		tools, err := s.FindTools(full.PostgresMajor)
		must(t, errors.Join(err, full.Load(ctx, config, tools)))
	}
	pool, err := catalog.OpenRestoringAt(ctx, url, state.SchemaVersion)
	must(t, err)
	t.Cleanup(pool.Close)
	must(t, pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error { return state.LoadState(ctx, tx) }))
	return pool
}

func TestOnlyWhatDefinesTheInstallationIsAChange(t *testing.T) {
	t.Parallel()
	s := newSource(t)
	addProject(t, s.Catalog, "shop")
	exec(t, s.Catalog, "INSERT INTO hosts (id, name, embedded, folder_id) VALUES ('h', 'h', false, 'f')")
	for _, c := range []struct{ change, counts string }{
		{"UPDATE projects SET storage_used_bytes = 5, last_activity_at = now(), name = name", "false"},
		{"UPDATE branches SET server_state = 'sleeping', used_at = now()", "false"},
		{"UPDATE hosts SET checked_at = now(), history_checked_at = now(), free_bytes = 1, memory_used_bytes = 1", "false"},
		{"INSERT INTO role_settings VALUES ('shop', '[]', now())", "false"},
		{"INSERT INTO branch_history VALUES ('shop', '[]', '[]', now(), true, 1, '')", "false"},
		{"DELETE FROM usage_hours; DELETE FROM jobs", "false"},
		{"INSERT INTO jobs (id, kind, project_id, created_by) VALUES ('j', 'create_branch', 'shop', 'usr_a')", "true"},
		{"UPDATE jobs SET status = 'running', attempts = 1, progress = '{}'", "false"},
		{"UPDATE jobs SET status = 'succeeded', finished_at = now()", "true"},
		{"UPDATE role_settings SET settings = '[1]'", "true"},
		{"UPDATE projects SET network_mode = 'public_all'", "true"},
		{"UPDATE hosts SET folder_id = 'g'", "true"},
		{"INSERT INTO credentials (project_id, branch_id, role, sealed) VALUES ('shop', 'shop', 'rw', '')", "true"},
		{"DELETE FROM credentials", "true"},
	} {
		exec(t, s.Catalog, "DELETE FROM unsaved_changes")
		exec(t, s.Catalog, c.change)
		t.Log(c.change)
		expect(t, s.Catalog, "SELECT count(*) > 0 FROM unsaved_changes", c.counts)
	}
}

func TestAStateGoesOverAnOlderBackupOrIntoAnEmptyDatabase(t *testing.T) {
	t.Parallel()
	ctx, s := t.Context(), newSource(t)
	addProject(t, s.Catalog, "kept")
	addProject(t, s.Catalog, "purged")
	_, err := s.Take(ctx)
	must(t, err)
	full := openNewest(t, s)
	exec(t, s.Catalog, "DELETE FROM projects WHERE id = 'purged'")
	addProject(t, s.Catalog, "young")
	exec(t, s.Catalog, "INSERT INTO jobs (id, kind, project_id, created_by) VALUES ('pending', 'delete_project', 'young', 'usr_a')")
	must(t, s.SaveState(ctx))
	expect(t, s.Catalog, "SELECT count(*) FROM unsaved_changes", "0")
	state := openNewest(t, s)

	const projects = "SELECT jsonb_agg(p ORDER BY seq)::text FROM projects p"
	const constraints = "SELECT count(*)::text FROM pg_constraint WHERE contype = 'f'"
	var wantProjects, wantConstraints string
	must(t, s.Catalog.QueryRow(ctx, "SELECT ("+projects+"), ("+constraints+")").Scan(&wantProjects, &wantConstraints))
	for _, c := range []struct {
		under       *Archive
		usage, jobs string
	}{{full, "kept", "kept,pending"}, {nil, "", "pending"}} {
		pool := restore(t, s, c.under, state)
		expect(t, pool, projects, wantProjects)
		expect(t, pool, constraints, wantConstraints)
		expect(t, pool, "SELECT count(*) FROM pg_trigger WHERE tgenabled = 'D'", "0")
		expect(t, pool, "SELECT string_agg(project_id, ',') FROM usage_hours", c.usage)
		expect(t, pool, "SELECT string_agg(id, ',' ORDER BY seq) FROM jobs", c.jobs)
		addProject(t, pool, "next")
		expect(t, pool, "SELECT string_agg(id, ',' ORDER BY seq) FROM projects", "kept,young,next")
	}
}

func TestTheNewestStatesStayAndOnlyOneWorkerSaves(t *testing.T) {
	t.Parallel()
	ctx, s := t.Context(), newSource(t)
	prefix, err := s.prefix(ctx)
	must(t, err)
	name := func(days int, suffix string) string {
		return prefix + time.Now().UTC().Truncate(time.Hour).AddDate(0, 0, days).Format(timeLayout) + suffix
	}
	stay := []string{name(-9, fullSuffix), name(-2, stateSuffix), name(-1, stateSuffix), "." + name(0, fullSuffix) + ".partial-1"}
	gone := []string{name(-3, stateSuffix), name(400, stateSuffix), "." + name(-4, stateSuffix) + ".partial-1"}
	for _, file := range slices.Concat(stay, gone) {
		must(t, os.WriteFile(filepath.Join(s.Store.Folder(), file), nil, 0o600))
	}

	// One change commits only after the snapshot.
	late, err := s.Catalog.Begin(ctx)
	must(t, err)
	_, err = late.Exec(ctx, "UPDATE clusters SET accepts_projects = false")
	must(t, err)
	var rival error
	saving := s
	saving.DescribeDataDir = func() (map[string]uint16, bool) {
		rival = errors.Join(late.Commit(ctx), s.SaveState(ctx))
		return nil, false
	}
	must(t, saving.SaveState(ctx))
	if !errors.Is(rival, ErrBusy) {
		t.Errorf("a second worker got %v", rival)
	}
	expect(t, s.Catalog, "SELECT count(*) FROM unsaved_changes", "1")
	for _, file := range slices.Concat(stay, gone) {
		if _, err := os.Stat(filepath.Join(s.Store.Folder(), file)); (err == nil) != slices.Contains(stay, file) {
			t.Errorf("%s: %v", file, err)
		}
	}
}

func TestAStateGoesOverABackupFromBeforeAnUpgrade(t *testing.T) {
	t.Parallel()
	const released = 24
	ctx, s, url := t.Context(), newSource(t), pgtest.NewDatabase(t)
	old, err := catalog.OpenRestoringAt(ctx, url, released)
	must(t, err)
	t.Cleanup(old.Close)
	exec(t, old, "INSERT INTO installation (master_key_id) VALUES ($1)", s.Key.ID())
	exec(t, old, "INSERT INTO audit_events (id, event, actor_id, metadata) VALUES ('old', 'USER_CREATED', 'system', '{}')")
	s.Catalog = old
	_, err = s.Take(ctx)
	must(t, err)
	full := openNewest(t, s)

	s.Catalog, err = catalog.Open(ctx, url, s.Key)
	must(t, err)
	t.Cleanup(s.Catalog.Close)
	expect(t, s.Catalog, "SELECT count(*) > 0 FROM unsaved_changes", "true")
	addProject(t, s.Catalog, "young")
	must(t, s.SaveState(ctx))
	restored := restore(t, s, full, openNewest(t, s))
	expect(t, restored, "SELECT p.id || ' ' || e.id FROM projects p, audit_events e", "young old")
}
