package workers

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"path/filepath"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

// startHeldCopy returns a copy that has stopped halfway, and goes on once its server has the role "released".
func (in *installation) startHeldCopy(server *embedded.Cluster) (job string) {
	t := in.t
	project := in.api.CreateProject(t, harness.JSON{"copy_tables": []string{"public.gate"}})
	harness.Psql(t, server.URL(project.Main.Database), fmt.Sprintf(`SET ROLE %s_dev_owner;
		CREATE FUNCTION released() RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN
			WHILE current_database() LIKE 'axiomdb_build%%' AND NOT EXISTS (SELECT FROM pg_roles WHERE rolname = 'released') LOOP
				PERFORM pg_sleep(0.05);
			END LOOP;
			RETURN true;
		END $$;
		CREATE TABLE gate (id int CHECK (released()));
		INSERT INTO gate VALUES (7)`, project.AppKey))
	job = in.api.StartJob(t, http.MethodPost, "/v1/projects/"+project.ID+"/branches", harness.JSON{"slug": "child"})
	await(t, harness.Connect(t, server.URL("postgres")), "pg_stat_activity WHERE wait_event = 'PgSleep'")
	return job
}

func (in *installation) expectCopyToFinish(server *embedded.Cluster, job string) {
	t := in.t
	admin := harness.Connect(t, server.URL("postgres"))
	harness.Exec(t, admin, "CREATE ROLE released")
	in.api.AwaitJob(t, job, "succeeded")
	expectCount(t, admin, 0, "pg_database WHERE datname LIKE 'axiomdb_build%'")
	child := harness.Value[string](t, admin, "SELECT datname FROM pg_database WHERE datname LIKE '%child'")
	expectCount(t, harness.Connect(t, server.URL(child)), 1, "gate WHERE id = 7")
}

// promoteCopy starts a physical copy of a server, on a new timeline.
func promoteCopy(t *testing.T, old *embedded.Cluster) *embedded.Cluster {
	dir := t.TempDir()
	data := filepath.Join(dir, "data")
	if output, err := harness.Run(old.Tools().Path("pg_basebackup"), "--dbname", old.URL("postgres"), "--pgdata", data, "--checkpoint=fast", "--no-sync", "--no-manifest"); err != nil {
		t.Fatalf("pg_basebackup: %v\n%s", err, output)
	}
	harness.WriteFile(t, filepath.Join(data, "recovery.signal"), nil)
	harness.WriteFile(t, filepath.Join(data, "postgresql.auto.conf"), []byte("restore_command = 'false'\nhot_standby = off\nshared_buffers = 64MB\n"))
	password, _ := harness.ParseURL(t, old.URL("postgres")).User.Password()
	promoted, err := embedded.Start(t.Context(), embedded.Config{
		Dir: dir, ToolsDir: old.Tools().Dir, Password: password, Disposable: true, Logger: slog.New(slog.DiscardHandler),
	})
	must(t, err)
	t.Cleanup(func() { must(t, promoted.Stop(context.Background())) })
	return promoted
}

func TestAnotherWorkerFinishesTheCopyOfOneThatWasKilled(t *testing.T) {
	t.Parallel()
	in := install(t, harness.StartSite(t))
	first := in.startWorker()
	job := in.startHeldCopy(in.Postgres)
	abandoned := harness.Value[string](t, in.catalog, "SELECT datname FROM pg_database WHERE datname LIKE 'axiomdb_build%'")
	in.startWorker()
	first.Kill(t)
	await(t, in.catalog, "pg_stat_activity WHERE wait_event = 'PgSleep' AND datname <> $1", abandoned)
	in.expectCopyToFinish(in.Postgres, job)
	expectCount(t, in.catalog, 1, "jobs WHERE kind = 'create_branch' AND attempts = 2")
}

func TestACopyOutlastsAPrimaryThatHangs(t *testing.T) {
	t.Parallel()
	t.Run("that has the catalog too", func(t *testing.T) {
		t.Parallel()
		site, first, second := harness.StartSite(t), newRelay(t), newRelay(t)
		first.leadTo(t, site.Postgres)
		site.Env["AXIOMDB_CATALOG_URL"] = urlVia(t, site.Postgres, embedded.CatalogDatabase, first, second)
		site.Env["AXIOMDB_CLUSTER_URL"] = urlVia(t, site.Postgres, "postgres", first, second) + "&connect_timeout=2"
		in := install(t, site)
		worker := in.startWorker()
		job := in.startHeldCopy(site.Postgres)
		first.hang()
		promoted := promoteCopy(t, site.Postgres)
		second.leadTo(t, promoted)
		await(t, harness.Connect(t, promoted.URL(embedded.CatalogDatabase)), "cluster_health WHERE error = '' AND primary_host = $1", second.Addr().String())
		harness.Eventually(t, func() error {
			response, err := in.api.Do(harness.Request{Method: http.MethodGet, Path: "/v1/jobs/" + job, Token: in.api.Token(t)})
			if err == nil && response.Status != http.StatusOK {
				err = fmt.Errorf("the API answers %d", response.Status)
			}
			return err
		})
		in.expectCopyToFinish(promoted, job)
		awaitMetric(t, worker, "axiomdb_cluster_failovers_total", "default", 1)
		second.hang() // Both must stop without a catalog.
		worker.Stop(t)
		in.api.Stop(t)
	})
	t.Run("behind one address", func(t *testing.T) {
		t.Parallel()
		site, old, address := harness.StartSite(t), harness.StartPostgres(t), newRelay(t)
		address.leadTo(t, old)
		site.Env["AXIOMDB_CLUSTER_URL"] = urlVia(t, old, "postgres", address)
		in := install(t, site)
		worker := in.startWorker()
		job := in.startHeldCopy(old)
		promoted := promoteCopy(t, old)
		address.leadTo(t, promoted)
		in.expectCopyToFinish(promoted, job)
		awaitMetric(t, worker, "axiomdb_cluster_failovers_total", "default", 1)
	})
}
