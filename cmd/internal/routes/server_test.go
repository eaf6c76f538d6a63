package routes

import (
	"errors"
	"net"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/pg/pgtest"
)

const otherRole = "blog_dev_rw"

// addCluster registers a cluster, with the project blog/dev on it.
func (f fixture) addCluster(sealedURL []byte) {
	f.exec("INSERT INTO clusters (id, name, sealed_url) VALUES ('cls_b', 'second', $1)", sealedURL)
	f.exec(`INSERT INTO projects (id, name, app_key, env, cluster_id, default_lifespan, max_branches, network_mode,
		storage_quota_gib, tags, pool_mode, pool_size, copy_tables, created_by)
		VALUES ('proj_b', 'Blog', 'blog', 'dev', 'cls_b', '7d', 10, 'restricted', 1, '{}', 'session', 20, '{}', 'usr_a')`)
	f.addMain("br_b", "proj_b")
	f.await("the other project", func() bool { return f.projectOf(otherRole) != nil && len(f.projectOf(otherRole).Branches) > 0 })
}

func TestClusterThatHangsSparesTheOthersAndIsMeasuredOnceItHasMoved(t *testing.T) {
	f := follow(t)
	hung, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer hung.Close()
	f.addMain("br_a", "proj_a")
	f.await("its branch", func() bool { return len(f.projectOf(role).Branches) > 0 })
	first := f.projectOf(role).Branches[0].Server
	f.addCluster(clusters.SealURL(f.config.Key, "cls_b", "postgresql://admin@"+hung.Addr().String()))
	if second := f.projectOf(otherRole).Branches[0].Server; second.ID != "cls_b" || second.Config.Host != "127.0.0.1" || second.MaxBackends != assumedBudget {
		t.Errorf("the second cluster is %s at %s, with %d backends", second.ID, second.Config.Host, second.MaxBackends)
	}
	f.exec("UPDATE projects SET network_mode = 'public_all'")
	f.await("the new mode", f.admitsAnyone)

	f.exec("UPDATE clusters SET sealed_url = $1 WHERE id = 'cls_b'", clusters.SealURL(f.config.Key, "cls_b", pgtest.URL("postgres")))
	f.await("its address and budget", func() bool {
		second := f.projectOf(otherRole).Branches[0].Server
		return second.Config.Host == first.Config.Host && second.MaxBackends != assumedBudget
	})

	f.exec("UPDATE projects SET status = 'deleted', deleted_at = now() WHERE id = 'proj_b'; UPDATE clusters SET deleted_at = now() WHERE id = 'cls_b'")
	f.await("the cluster to go", func() bool { return f.server("cls_b") == nil })
}

func TestClusterWithoutAnAddressSaysSo(t *testing.T) {
	f := follow(t)
	f.addCluster(nil)
	if _, err := pgconn.ConnectConfig(t.Context(), f.projectOf(otherRole).Branches[0].Server.Config); !errors.Is(err, clusters.ErrNoAddress) {
		t.Errorf("a login gets %v", err)
	}
}

func TestABranchIsRoutedToItsOwnServer(t *testing.T) {
	f := follow(t)
	f.addCluster(clusters.SealURL(f.config.Key, "cls_b", pgtest.URL("postgres")))
	f.addMain("br_a", "proj_a")
	f.exec(`INSERT INTO branches (id, project_id, slug, database_name, lifespan, protected, created_by, created_by_ci, server_id)
		VALUES ('br_child', 'proj_a', 'child', 'child', 'forever', false, 'usr_a', false, 'cls_b')`)
	f.await("both branches", func() bool { return len(f.projectOf(role).Branches) == 2 })
	if branches := f.projectOf(role).Branches; branches[0].Server.ID == "cls_b" || branches[1].Server.ID != "cls_b" {
		t.Errorf("main is on %s and its child on %s", branches[0].Server.ID, branches[1].Server.ID)
	}
}
