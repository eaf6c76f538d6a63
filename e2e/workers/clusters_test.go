package workers

import (
	"fmt"
	"net/http"
	"testing"

	"axiomdb/e2e/harness"
)

func TestJobsThatHangOnOneClusterLeaveRoomForAnother(t *testing.T) {
	t.Parallel()
	in := install(t, harness.StartSite(t))
	in.register("far", urlVia(t, in.Postgres, "postgres", newRelay(t))+"&connect_timeout=600")
	for i := range 20 {
		in.queueProject(fmt.Sprint("stuck", i), "far")
	}
	in.startWorker()
	await(t, in.catalog, "jobs WHERE status = 'running' HAVING count(*) >= 10")

	project := in.api.CreateProject(t, nil)
	branch := in.api.CreateBranch(t, project, "child")
	await(t, in.catalog, "branch_sampling WHERE branch_id = $1", branch.ID)
	expectCount(t, in.catalog, 20, "jobs WHERE finished_at IS NULL AND kind = 'create_project'")
}

func TestASilentClusterIsReportedOnceAndItsWorkResumes(t *testing.T) {
	t.Parallel()
	far, network := harness.StartPostgres(t), newRelay(t)
	network.leadTo(t, far)
	in := install(t, harness.StartSite(t))
	in.register("far", urlVia(t, far, "postgres", network)+"&connect_timeout=2")
	created, backedUp := in.queueProject("shop", "far"), in.queueProject("blog", "far")
	first, second := in.startWorker(), in.startWorker()
	in.api.AwaitJob(t, created, "succeeded")
	in.api.AwaitJob(t, backedUp, "succeeded")
	onFar := harness.Connect(t, far.URL("postgres"))
	expectCount(t, onFar, 3, "pg_roles WHERE rolname LIKE 'shop%'")
	expectCount(t, in.catalog, 0, "pg_roles WHERE rolname LIKE 'shop%'")
	await(t, in.catalog, "branch_sampling WHERE storage_bytes > 0")
	const healthy = "cluster_health WHERE cluster_id = 'far' AND error = '' AND version <> '' AND primary_host = $1 AND connections BETWEEN 1 AND max_connections"
	await(t, in.catalog, healthy, network.Addr().String())

	harness.Exec(t, in.catalog, "DELETE FROM alerts") // A loaded machine may have been silent already.
	network.hang()
	await(t, in.catalog, "cluster_health WHERE error LIKE 'cluster far does not answer%' AND version <> ''")
	for _, worker := range []*harness.Server{first, second} {
		awaitMetric(t, worker, "axiomdb_cluster_up", "far", 0)
		awaitMetric(t, worker, "axiomdb_cluster_up", "default", 1)
	}
	deletion := in.api.StartJob(t, http.MethodDelete, "/v1/projects/"+harness.Value[string](t, in.catalog, "SELECT id FROM projects WHERE app_key = 'shop'"), nil)
	near := in.api.CreateProject(t, nil)
	harness.Exec(t, in.catalog, "UPDATE branches SET created_at = now() - interval '2 days' WHERE project_id = $1 OR database_name = 'sq_blog_dev'", near.ID)
	const backups = "backups k JOIN projects p ON p.id = k.project_id WHERE k.kind = 'scheduled' AND "
	await(t, in.catalog, backups+"p.id = $1 AND k.status = 'available'", near.ID)
	expectCount(t, in.catalog, 0, backups+"p.app_key = 'blog'")
	await(t, in.catalog, "jobs WHERE id = $1 AND attempts > 1 AND setbacks = 0", deletion)
	expectCount(t, in.catalog, 1, "alerts WHERE kind = 'cluster.down' AND message LIKE 'cluster far %'")

	network.leadTo(t, far)
	in.api.AwaitJob(t, deletion, "succeeded")
	await(t, in.catalog, backups+"p.app_key = 'blog' AND k.status = 'available'")
	expectCount(t, onFar, 0, "pg_roles WHERE rolname LIKE 'shop%'")
	await(t, in.catalog, healthy, network.Addr().String())

	harness.Exec(t, in.catalog, "UPDATE clusters SET deleted_at = now() WHERE id = 'far'")
	harness.Eventually(t, func() error {
		if series := first.Scrape(t)["axiomdb_cluster_up"].GetMetric(); len(series) != 1 {
			return fmt.Errorf("the series are %v", series)
		}
		return nil
	})
}

func TestAJobOnAClusterThatNoWorkerCanUseFailsWithTheCause(t *testing.T) {
	t.Parallel()
	in := install(t, harness.StartSite(t))
	harness.Exec(t, in.catalog, "CREATE ROLE weak LOGIN PASSWORD 'weak-secret'; GRANT CONNECT ON DATABASE postgres TO weak")
	in.register("far", "postgresql://weak:weak-secret@/postgres?"+harness.ParseURL(t, in.Postgres.URL("postgres")).RawQuery)
	job := in.queueProject("shop", "far")
	in.startWorker()
	await(t, in.catalog, "jobs WHERE setbacks > 0")
	// As when many workers try within one sweep.
	harness.Exec(t, in.catalog, "UPDATE jobs SET setbacks = 1, attempts = 1, setback_at = now() + interval '1 hour'")
	await(t, in.catalog, "jobs WHERE attempts > 1 AND status = 'pending' AND setbacks = 1")
	harness.Exec(t, in.catalog, "UPDATE jobs SET setbacks = 1000")
	in.api.AwaitJob(t, job, "failed")
	expectCount(t, in.catalog, 1, "jobs WHERE failure LIKE 'cluster far cannot be used%CREATEDB CREATEROLE%'")
	await(t, in.catalog, "cluster_health WHERE error LIKE '%CREATEDB CREATEROLE%'")

	// What it may have left there is not for the same name on another cluster to clear.
	in.api.CreateProject(t, harness.JSON{"app_key": "shop"})
	expectCount(t, in.catalog, 1, "projects p JOIN branches b ON b.project_id = p.id WHERE p.needs_cleanup AND b.needs_cleanup")

	harness.Exec(t, in.catalog, "ALTER ROLE weak CREATEDB CREATEROLE")
	await(t, in.catalog, "cluster_health WHERE cluster_id = 'far' AND error = ''")
}

func TestADefaultClusterWithoutAnAddressAlarmsOnlyOnceItHasAProject(t *testing.T) {
	t.Parallel()
	site := harness.StartSite(t)
	delete(site.Env, "AXIOMDB_CLUSTER_URL")
	in := install(t, site)
	worker := in.startWorker()
	await(t, in.catalog, "cluster_health WHERE error LIKE '%--cluster-url%'")
	expectCount(t, in.catalog, 0, "alerts WHERE kind = 'cluster.down'")
	if series := worker.Scrape(t)["axiomdb_cluster_up"]; series != nil {
		t.Errorf("the worker reports %v", series)
	}
	in.api.StartJob(t, http.MethodPost, "/v1/projects", harness.JSON{"name": "shop", "app_key": "shop", "env": "dev"})
	await(t, in.catalog, "alerts WHERE kind = 'cluster.down' AND message LIKE '%--cluster-url%'")
}
