package catalog_test

import (
	"context"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/names"
	"axiomdb/internal/pg/pgtest"
)

const (
	addRule = `INSERT INTO network_rules (id, project_id, cidr, label, ports, expires_at, created_by)
		VALUES ('rule_a', 'proj_a', '2001:db8::/32', '', 'direct', '2999-01-01Z', 'usr_a')`
	addMain = `INSERT INTO branches (id, project_id, slug, database_name, lifespan, protected, created_by, created_by_ci, server_id)
		SELECT 'br_a', 'proj_a', 'main', 'sq_shop_dev', 'forever', true, 'usr_a', false, id FROM servers`
	addCredential = "INSERT INTO credentials (project_id, branch_id, role, sealed) VALUES ('proj_a', 'br_a', 'rw', 'secret')"

	queueRename = "INSERT INTO branch_renames (branch_id, slug, database_name) VALUES ('br_a', 'other', 'other')"
	startRename = "UPDATE branches SET renaming = true"
	endRename   = "UPDATE branches SET renaming = false"
)

func TestLoadRoutesReturnsTheSelectedUndeletedProjects(t *testing.T) {
	t.Parallel()
	pool := open(t, pgtest.NewDatabase(t), newKey(t))
	addProject(t, pool, "proj_a", "shop", "dev")
	addProject(t, pool, "proj_b", "shop", "prod")
	addProject(t, pool, "proj_c", "blog", "dev")
	addProject(t, pool, "proj_d", "gone", "dev")
	exec(t, pool, "UPDATE projects SET status = 'deleted', deleted_at = now() WHERE id = 'proj_d'")
	exec(t, pool, addRule+";"+addMain+";"+addCredential)

	for _, c := range []struct {
		filter catalog.RouteFilter
		want   []string
	}{
		{catalog.RouteFilter{}, nil},
		{catalog.RouteFilter{All: true}, []string{"proj_a", "proj_b", "proj_c"}},
		{catalog.RouteFilter{ProjectIDs: []string{"proj_c", "proj_d"}, Projects: []names.Project{{AppKey: "shop", Env: "prod"}}}, []string{"proj_b", "proj_c"}},
	} {
		routes, err := catalog.LoadRoutes(t.Context(), pool, c.filter, nil)
		var got []string
		for _, route := range routes {
			got = append(got, route.ID)
		}
		slices.Sort(got)
		if err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%+v: got %v, %v", c.filter, got, err)
		}
	}

	routes, err := catalog.LoadRoutes(t.Context(), pool, catalog.RouteFilter{ProjectIDs: []string{"proj_a"}}, nil)
	if err != nil {
		t.Fatal(err)
	}
	var serverID string
	if err := pool.QueryRow(t.Context(), "SELECT id FROM clusters").Scan(&serverID); err != nil {
		t.Fatal(err)
	}
	want := []catalog.ProjectRoute{{
		ID: "proj_a", AppKey: "shop", Env: "dev", Status: "creating",
		NetworkMode: "restricted", PoolMode: "session", PoolSize: 7, MaxDirectClients: 20, MaxPooledClients: 10_000, MaxScratchDatabases: 20,
		Rules: []catalog.RuleRoute{{CIDR: netip.MustParsePrefix("2001:db8::/32"), Ports: "direct", ExpiresAt: time.Date(2999, 1, 1, 0, 0, 0, 0, time.UTC)}},
		Branches: []catalog.BranchRoute{{
			ID: "br_a", ServerID: serverID, Slug: "main", Status: "creating", DatabaseName: "sq_shop_dev", Settings: map[string]string{},
			Credentials: catalog.CredentialSet{
				Version: routes[0].Branches[0].Credentials.Version, List: []catalog.CredentialRoute{{Seq: 1, Role: "rw", Sealed: []byte("secret")}},
			},
		}},
	}}
	if !reflect.DeepEqual(routes, want) {
		t.Errorf("got  %+v\nwant %+v", routes, want)
	}
}

func TestBranchIsRenamingFromTheStartOfItsJobToItsEnd(t *testing.T) {
	t.Parallel()
	pool := open(t, pgtest.NewDatabase(t), newKey(t))
	addProject(t, pool, "proj_a", "shop", "dev")
	exec(t, pool, addMain+"; UPDATE branches SET status = 'active'")
	for _, step := range []struct{ change, want string }{
		{queueRename, "active"},
		{startRename, "renaming"},
		{"UPDATE branches SET status = 'expired'", "expired"},
		{"UPDATE branches SET status = 'active'", "renaming"},
		{endRename, "active"},
	} {
		exec(t, pool, step.change)
		routes, err := catalog.LoadRoutes(t.Context(), pool, catalog.RouteFilter{All: true}, nil)
		if err != nil || routes[0].Branches[0].Status != step.want {
			t.Fatalf("after %s: got %+v, %v; want %s", step.change, routes, err, step.want)
		}
	}
}

func TestEveryChangeToARouteIsAnnounced(t *testing.T) {
	t.Parallel()
	pool := open(t, pgtest.NewDatabase(t), newKey(t))
	heard := make(chan string, 100)
	ctx, stop := context.WithCancel(t.Context())
	var listener sync.WaitGroup
	defer listener.Wait()
	defer stop()
	listener.Go(func() {
		catalog.Listen(ctx, pool, catalog.RoutesChannel, func() { heard <- "listening" }, func(id string) { heard <- id })
	})
	expect := func(want, after string) {
		t.Helper()
		select {
		case got := <-heard:
			if got != want {
				t.Fatalf("after %s: heard %q, want %q", after, got, want)
			}
		case <-time.After(30 * time.Second):
			t.Fatalf("after %s: heard nothing", after)
		}
	}
	expect("listening", "the start")
	addProject(t, pool, "proj_a", "shop", "dev")
	expect("proj_a", "a new project")
	for _, change := range []string{
		addRule, addMain, addCredential, "UPDATE projects SET network_mode = 'public_all'", "UPDATE projects SET pool_size = 3",
		"UPDATE branches SET status = 'active'", "DELETE FROM network_rules", "DELETE FROM credentials",
		startRename, endRename, "UPDATE branches SET replaced_at = now()", "UPDATE branches SET server_id = server_id",
		"UPDATE projects SET storage_used_bytes = storage_quota_gib * 2 ^ 30 + 1", "UPDATE projects SET storage_used_bytes = 1",
		"UPDATE branches SET release_backends_until = now()",
		"UPDATE branches SET quota_exempt_until = now()", `UPDATE branches SET pg_settings = '{"synchronous_commit": "off"}'`,
	} {
		exec(t, pool, change)
		expect("proj_a", change)
	}
	exec(t, pool, "UPDATE projects SET last_activity_at = now(), storage_used_bytes = 2")
	exec(t, pool, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN%'")
	expect("listening", "a change that no gateway needs, and a lost connection")
}
