package routes

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/pg/pgtest"
)

func (f fixture) addPassword(branchID, role, holderID string) {
	f.exec("INSERT INTO credentials (project_id, branch_id, role, holder_id, sealed) SELECT project_id, id, $2, $3, $4 FROM branches WHERE id = $1",
		branchID, role, holderID, f.config.Key.SealCredential(f.config.Key.NewCredential(role), branchID, role))
}

func (f fixture) addRole(branchID, name, status string, login bool) {
	f.exec(`INSERT INTO branch_roles (project_id, branch_id, name, status, login, replication, read_schemas, grant_to, created_by)
		SELECT project_id, id, $2, $3, $4, $2 = 'analyst', '{}', '{}', 'usr_a' FROM branches WHERE id = $1`, branchID, name, status, login)
	f.addPassword(branchID, name, "usr_a")
}

func TestAddedRoleIsFoundByItsDatabaseAndHidesNoOther(t *testing.T) {
	f := follow(t)
	f.addMain("br_a", "proj_a")
	f.addCluster(clusters.SealURL(f.config.Key, "cls_b", pgtest.URL("postgres")))
	expect := func(role, database string, want ...string) {
		t.Helper()
		f.Refresh(t.Context(), role, database)
		var got []string
		for _, project := range f.Candidates(role, database) {
			got = append(got, project.ID)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s on %s may mean %v, want %v", role, database, got, want)
		}
	}
	expect("analyst", "sq_shop_dev")

	f.addRole("br_a", "analyst", "active", true)
	f.addRole("br_b", "analyst", "active", true)
	f.addRole("br_b", role, "active", true)
	f.addRole("br_b", "new", "creating", true)
	f.addRole("br_b", "anon", "active", false)
	expect("analyst", "sq_shop_dev", "proj_a")
	expect("analyst", "sq_blog_dev", "proj_b")
	expect("analyst", "postgres")
	expect("nobody", "sq_blog_dev_br_none", "proj_b")
	expect(role, "sq_blog_dev", "proj_a", "proj_b")
	expect(role, "sq_shop_dev", "proj_a")
	expect(role, "postgres", "proj_a")

	roles := f.Project("proj_b").Branches[0].Roles
	if got := fmt.Sprint(slices.Sorted(maps.Keys(roles))); got != "[analyst blog_dev_owner blog_dev_ro blog_dev_rw shop_dev_rw]" {
		t.Errorf("the roles that log in are %s", got)
	}
	if r := roles["analyst"]; !r.Added || r.Owner || !r.Replication || r.BackendPassword != f.config.Key.BackendPassword("proj_b", "analyst") ||
		len(r.Passwords) != 1 || r.Passwords[0].HolderID != "usr_a" || roles[role].Replication {
		t.Errorf("the analyst is %+v", r)
	}
}

func TestEveryChangeToABranchsPasswordsArrives(t *testing.T) {
	f := follow(t)
	f.addMain("br_a", "proj_a")
	expect := func(role, want string) {
		t.Helper()
		f.await(want, func() bool {
			var got []string
			if branches := f.Project("proj_a").Branches; len(branches) > 0 && branches[0].Roles[role] != nil {
				for _, p := range branches[0].Roles[role].Passwords {
					got = append(got, fmt.Sprint(p.HolderID, ":", p.ExpiresAt.IsZero()))
				}
			}
			return fmt.Sprint(got) == want
		})
	}
	f.addPassword("br_a", "rw", "ann")
	f.addPassword("br_a", "rw", "bob")
	expect(role, "[ann:true bob:true]")
	f.exec("UPDATE credentials SET expires_at = now() WHERE holder_id = 'ann'")
	expect(role, "[ann:false bob:true]")
	f.exec("UPDATE credentials SET expires_at = CASE holder_id WHEN 'bob' THEN now() END")
	expect(role, "[ann:true bob:false]")
	f.exec("DELETE FROM credentials WHERE holder_id = 'ann'")
	expect(role, "[bob:false]")

	f.addRole("br_a", "analyst", "creating", true)
	f.Refresh(t.Context(), role, "")
	f.exec("UPDATE branch_roles SET status = 'active'")
	expect("analyst", "[usr_a:true]")
	f.exec("UPDATE projects SET pool_size = 3")
	f.Refresh(t.Context(), role, "")
	expect(role, "[bob:false]")
	f.exec("DELETE FROM credentials")
	expect(role, "[]")
}

// BenchmarkLoad has 200 people with three passwords on each of 50 branches. Each load includes a loadPause.
func BenchmarkLoad(b *testing.B) {
	f := followAlone(b)
	f.exec("ALTER TABLE credentials DISABLE TRIGGER USER")
	credential := f.config.Key.NewCredential(role)
	for i := range 50 {
		id := fmt.Sprint("br_", i)
		f.exec(`INSERT INTO branches (id, project_id, slug, database_name, lifespan, protected, created_by, created_by_ci, server_id)
			SELECT $1, id, $1, $1, 'forever', false, 'usr_a', false, cluster_id FROM projects`, id)
		for _, role := range []string{"owner", "rw", "ro"} {
			f.exec("INSERT INTO credentials (project_id, branch_id, role, holder_id, sealed) SELECT 'proj_a', $1, $2, 'usr_' || n, $3 FROM generate_series(1, 200) n",
				id, role, f.config.Key.SealCredential(credential, id, role))
		}
	}
	f.exec("ANALYZE")
	load := func() { <-f.request(func(b *batch) { b.ProjectIDs = append(b.ProjectIDs, "proj_a") }) }
	load()
	for name, change := range map[string]string{"unchanged": "SELECT", "one password changed": "UPDATE credentials SET expires_at = now() WHERE seq = 1"} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				f.exec(change)
				load()
			}
		})
	}
}
