package routes

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/catalog"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/secrets"
	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const role = "shop_dev_rw"

type fixture struct {
	testing.TB
	*Directory
}

// follow runs a directory on a new catalog that holds the project shop/dev.
func follow(t *testing.T) fixture {
	t.Parallel()
	return followAlone(t)
}

func followAlone(t testing.TB) fixture {
	key, err := secrets.ParseMasterKey(secrets.GenerateMasterKey())
	if err != nil {
		t.Fatal(err)
	}
	url := pgtest.NewDatabase(t)
	pool, err := catalog.Open(t.Context(), url, key)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	f := fixture{TB: t}
	f.Directory, err = Open(t.Context(), Config{Catalog: pool, Key: key, ClusterURL: url, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	running.Go(func() { _ = f.Directory.Run(t.Context()) })
	t.Cleanup(running.Wait)
	f.addProject("proj_a")
	f.await("the project", func() bool { return f.projectOf(role) != nil })
	return f
}

func (f fixture) projectOf(role string) *proxy.Project {
	if projects := f.Candidates(role, ""); len(projects) > 0 {
		return projects[0]
	}
	return nil
}

func (f fixture) exec(sql string, args ...any) {
	f.Helper()
	if _, err := f.config.Catalog.Exec(f.Context(), sql, args...); err != nil {
		f.Fatal(err)
	}
}

func (f fixture) addProject(id string) {
	f.exec(`INSERT INTO projects (id, name, app_key, env, cluster_id, default_lifespan, max_branches, network_mode,
		storage_quota_gib, tags, pool_mode, pool_size, copy_tables, created_by)
		SELECT $1, 'Shop', 'shop', 'dev', id, '7d', 10, 'restricted', 1, '{}', 'session', 20, '{}', 'usr_a' FROM clusters`, id)
}

func (f fixture) addMain(id, projectID string) {
	f.exec(`INSERT INTO branches (id, project_id, slug, database_name, lifespan, protected, created_by, created_by_ci, server_id)
		SELECT $1, id, 'main', concat_ws('_', 'sq', app_key, env), 'forever', true, 'usr_a', false, cluster_id FROM projects WHERE id = $2`, id, projectID)
}

func (f fixture) await(what string, condition func() bool) {
	f.Helper()
	for deadline := time.Now().Add(30 * time.Second); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatalf("still waiting for %s", what)
		}
	}
}

func (f fixture) admitsAnyone() bool {
	return f.projectOf(role).Policy.Admit(netip.IPv6Loopback(), netpolicy.Direct, time.Now()).Admitted()
}

func TestChangesArriveUnasked(t *testing.T) {
	f := follow(t)
	f.exec("UPDATE projects SET network_mode = 'public_all'")
	f.await("the new mode", f.admitsAnyone)

	f.exec("UPDATE projects SET status = 'deleted', deleted_at = now()")
	f.await("the project to go", func() bool { return f.projectOf(role) == nil })

	f.addProject("proj_b")
	f.await("its successor", func() bool { return f.projectOf(role) != nil && f.projectOf(role).ID == "proj_b" })
}

func TestRefreshFindsAChangeThatWasNotAnnounced(t *testing.T) {
	f := follow(t)
	f.exec("ALTER TABLE projects DISABLE TRIGGER projects_routes; UPDATE projects SET network_mode = 'public_all'")
	f.await("the new mode", func() bool {
		f.Refresh(f.Context(), role, "")
		return f.admitsAnyone()
	})

	before := f.projectOf(role)
	f.Refresh(f.Context(), role, "")
	if f.projectOf(role) != before {
		t.Error("an unchanged project got a new pointer")
	}
}

func TestSnapshotOutlivesTheCatalogAndCatchesUp(t *testing.T) {
	f := follow(t)
	config := f.config.Catalog.Config().ConnConfig
	insider, err := pgx.ConnectConfig(f.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	defer insider.Close(context.Background())
	admin, err := pgx.Connect(f.Context(), pgtest.URL("postgres"))
	if err != nil {
		t.Fatal(err)
	}
	defer admin.Close(context.Background())
	run := func(conn *pgx.Conn, sql string) {
		if _, err := conn.Exec(f.Context(), sql); err != nil {
			t.Fatal(err)
		}
	}

	run(admin, "ALTER DATABASE "+config.Database+" ALLOW_CONNECTIONS false")
	run(insider, "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()")
	run(insider, "UPDATE projects SET network_mode = 'public_all'")
	f.Refresh(f.Context(), role, "")
	if f.projectOf(role) == nil || f.admitsAnyone() {
		t.Fatal("the snapshot changed without a catalog")
	}
	run(admin, "ALTER DATABASE "+config.Database+" ALLOW_CONNECTIONS true")
	f.await("the change made meanwhile", f.admitsAnyone)
}

func TestDamagedPasswordSparesTheOthers(t *testing.T) {
	f := follow(t)
	credential := f.config.Key.NewCredential(role)
	f.addMain("br_a", "proj_a")
	f.exec("INSERT INTO credentials (project_id, branch_id, role, sealed) VALUES ('proj_a', 'br_a', 'rw', 'damaged'), ('proj_a', 'br_a', 'rw', $1)",
		f.config.Key.SealCredential(credential, "br_a", "rw"))
	f.await("the password", func() bool {
		branches := f.projectOf(role).Branches
		return len(branches) > 0 && len(branches[0].Roles[role].Passwords) > 0
	})

	passwords := f.projectOf(role).Branches[0].Roles[role].Passwords
	if len(passwords) != 1 || passwords[0].StoredKey != credential.Verifier.StoredKey {
		t.Errorf("passwords = %+v", passwords)
	}
}

func TestCatchUpWaitsForAChangeThatHasBeenAnnounced(t *testing.T) {
	f := follow(t)
	for size := 1; size <= 20; size++ {
		f.exec("UPDATE projects SET pool_size = $1", size)
		f.request(func(b *batch) { b.ProjectIDs = append(b.ProjectIDs, "proj_a") }) // As the notification does.
		if f.CatchUp(t.Context(), "proj_a"); f.projectOf(role).PoolSize != size {
			t.Fatalf("the pool's size is %d, not %d", f.projectOf(role).PoolSize, size)
		}
	}
}
