package catalog_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"axiomdb/internal/catalog"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/secrets"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func newKey(t *testing.T) *secrets.MasterKey {
	t.Helper()
	key, err := secrets.ParseMasterKey(secrets.GenerateMasterKey())
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func open(t *testing.T, url string, key *secrets.MasterKey) *pgxpool.Pool {
	t.Helper()
	pool, err := catalog.Open(t.Context(), url, key)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	return pool
}

func exec(t *testing.T, pool *pgxpool.Pool, sql string, args ...any) {
	t.Helper()
	if _, err := pool.Exec(t.Context(), sql, args...); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
}

func addProject(t *testing.T, pool *pgxpool.Pool, id, appKey, env string) {
	t.Helper()
	exec(t, pool, `
		INSERT INTO projects (id, name, app_key, env, cluster_id, default_lifespan, max_branches, network_mode,
		                      storage_quota_gib, tags, pool_mode, pool_size, copy_tables, created_by)
		SELECT $1, 'Shop', $2, $3, id, '7d', 10, 'restricted', 1, '{}', 'session', 7, '{}', 'usr_a' FROM clusters`, id, appKey, env)
}

func TestProcessesMayStartTogetherOnAnEmptyCatalog(t *testing.T) {
	t.Parallel()
	url, key := pgtest.NewDatabase(t), newKey(t)
	var starts errgroup.Group
	for range 3 {
		starts.Go(func() error {
			pool, err := catalog.Open(t.Context(), url, key)
			if err == nil {
				pool.Close()
			}
			return err
		})
	}
	if err := starts.Wait(); err != nil {
		t.Fatal(err)
	}
}

func TestAnotherMasterKeyIsRefused(t *testing.T) {
	t.Parallel()
	url, key := pgtest.NewDatabase(t), newKey(t)
	open(t, url, key)
	if _, err := catalog.Open(t.Context(), url, newKey(t)); !errors.Is(err, catalog.ErrOtherKey) {
		t.Fatalf("got %v", err)
	}
	open(t, url, key)
}

func TestANewerCatalogIsRefused(t *testing.T) {
	t.Parallel()
	url, key := pgtest.NewDatabase(t), newKey(t)
	exec(t, open(t, url, key), "INSERT INTO catalog_version (version_id, is_applied) VALUES (99999, true)")
	if _, err := catalog.Open(t.Context(), url, key); !errors.Is(err, catalog.ErrNewer) {
		t.Errorf("got %v", err)
	}
}

func TestAuditEventsAreImmutableInEveryPartition(t *testing.T) {
	t.Parallel()
	pool := open(t, pgtest.NewDatabase(t), newKey(t))
	exec(t, pool, `
		INSERT INTO audit_events (id, event, actor_id, metadata, occurred_at)
		SELECT 'evt_' || months, 'PROJECT_CREATED', 'system', '{}', now() + make_interval(months => months)
		FROM unnest(ARRAY[0, 1, 120]) AS months`)
	var partitions []string
	if err := pool.QueryRow(t.Context(), "SELECT array_agg(DISTINCT tableoid::regclass::text) FROM audit_events").Scan(&partitions); err != nil {
		t.Fatal(err)
	}
	if len(partitions) != 3 {
		t.Fatalf("events of three months are in %v", partitions)
	}
	for _, table := range append(partitions, "audit_events") {
		for _, change := range []string{
			"UPDATE " + table + " SET actor_id = 'usr_a'", "DELETE FROM " + table, "TRUNCATE " + table,
			"SET LOCAL session_replication_role = replica; DELETE FROM " + table,
		} {
			if _, err := pool.Exec(t.Context(), change); err == nil || !strings.Contains(err.Error(), "immutable") {
				t.Errorf("%s: got %v", change, err)
			}
		}
	}
}

func TestAMonthThatBeganWithoutItsPartitionStillOpens(t *testing.T) {
	t.Parallel()
	url, key := pgtest.NewDatabase(t), newKey(t)
	pool := open(t, url, key)
	exec(t, pool, `DO $$ BEGIN EXECUTE 'DROP TABLE audit_events_' || to_char(now() AT TIME ZONE 'UTC', 'YYYY_MM'); END $$`)
	exec(t, pool, "INSERT INTO audit_events (id, event, actor_id, metadata) VALUES ('evt_a', 'PROJECT_CREATED', 'system', '{}')")
	open(t, url, key)
}

func TestIllegalStatusChangesAreRefused(t *testing.T) {
	t.Parallel()
	pool := open(t, pgtest.NewDatabase(t), newKey(t))
	addProject(t, pool, "proj_a", "shop", "dev")
	exec(t, pool, "UPDATE projects SET status = 'active'")
	_, err := pool.Exec(t.Context(), "UPDATE projects SET status = 'creating'")
	if !catalog.Violates(err, "projects_status_change") {
		t.Fatalf("got %v", err)
	}
}
